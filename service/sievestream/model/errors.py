"""Errors that a user can cause, split by whose fault they are. Each message stands alone."""

import reprlib

REINSTALL = (
    "Install sievestream in a new environment, with the versions that it was tested with: "
    "pip install -c constraints.txt '.[demo]'"
)


class SievestreamError(Exception):
    """The work failed: a command prints the message and exits with status 1."""


class UsageError(SievestreamError, ValueError):
    """The options are wrong: a command exits with status 2."""


class ItemError(SievestreamError, ValueError):
    """One record cannot be used. The stream can go on without it."""


class DateOrderError(ItemError):
    """A date's day and month could be in either order."""


class ObjectiveError(SievestreamError):
    """The user's own objective raised an error, or returned something that is not a value."""


class StateError(SievestreamError):
    """The stored state cannot be opened."""


class ProtocolError(SievestreamError):
    """Bytes on an internal topic are not a message of this release."""


_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60
_SHORT.maxlevel = 2


def quote(value: object) -> str:
    """A piece of a record, for a message: short, and with control characters spelled out."""
    if isinstance(value, int) and value.bit_length() > 256:
        return "an enormous number"
    return _SHORT.repr(value)
