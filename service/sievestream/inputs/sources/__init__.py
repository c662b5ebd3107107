"""From files of any usual kind to records, as a stream."""
