"""Errors that a user can cause, split by whose fault they are. Each message stands alone."""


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
