"""The algorithm, as two state machines that do no I/O and read no clock."""
