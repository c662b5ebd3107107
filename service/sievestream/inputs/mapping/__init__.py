"""Which part of a record is which field of an item: how that is chosen, and the result."""
