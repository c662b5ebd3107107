"""What a set of items is worth."""
