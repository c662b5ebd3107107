"""The only parsers of times, counts and text, and the checks of an item's fields."""
