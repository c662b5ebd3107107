"""A worker's state machine. It does no I/O, and reads no clock."""
