"""Errors that a user can cause, split by whose fault they are. Each message stands alone."""

import re
import reprlib
from typing import NamedTuple, Self

REINSTALL = (
    "Install sievestream in a new environment, with the versions that it was tested with: "
    "pip install -c constraints.txt '.[demo]'"
)


class Option(NamedTuple):
    """An option that a message names, with the value that it suggests, such as `dmy or mdy`."""

    name: str
    value: str = ""
    guessed: str = ""
    """The value that was taken for want of it."""

    def as_flag(self) -> str:
        flag = "--" + self.name.replace("_", "-")
        if re.fullmatch(r"[\w ]*|\w+=([A-Z]+|-)", self.value):
            return f"{flag} {self.value}".strip()
        return f"{flag} '{self.value}'"

    def as_keyword(self) -> str:
        if self.name == "field":
            role, _, path = self.value.partition("=")
            return f'field={{"{role}": "{path}"}}'
        if not self.value:
            return f"the option {self.name}"
        return f'{self.name}="{self.value}"'.replace(" or ", '" or "')


class Remark(str):
    """The text of a note or an error, which keeps the options that it names as data.

    It reads as a command's message, with flags. An f-string or `str` keeps only that text,
    so add to one as in `Remark("in post 2, ", error)`. `Remark(error)` has an error's parts.
    """

    parts: list[str | Option]

    def __new__(cls, *pieces: object) -> Self:
        parts: list[str | Option] = []
        for piece in pieces:
            if isinstance(piece, Exception) and piece.args:
                piece = piece.args[0]
            if isinstance(piece, Remark):
                parts += piece.parts
            else:
                parts.append(piece if isinstance(piece, Option) else str(piece))
        words = (part.as_flag() if isinstance(part, Option) else part for part in parts)
        remark = super().__new__(cls, "".join(words))
        remark.parts = parts
        return remark

    def with_keywords(self) -> str:
        """As the library says it."""
        return "".join(one.as_keyword() if isinstance(one, Option) else one for one in self.parts)


NAME_THE_TEXT = Option("field", "text=PATH")
NO_TEXT = Remark("this item has no text or keywords. ", NAME_THE_TEXT, " can name them.")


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
