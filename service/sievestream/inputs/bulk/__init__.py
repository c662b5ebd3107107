"""Reading many records at once."""
