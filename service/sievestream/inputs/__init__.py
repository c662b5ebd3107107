"""From files to records, and the one way from a record to an item."""
