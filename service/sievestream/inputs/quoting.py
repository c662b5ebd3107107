"""Showing a piece of a record in a message."""

import reprlib

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60
_SHORT.maxlevel = 2


def quote(value: object) -> str:
    """Short, and with control characters spelled out."""
    if isinstance(value, int) and value.bit_length() > 256:
        return "an enormous number"
    return _SHORT.repr(value)
