"""One record of a file."""

from typing import NamedTuple

from sievestream.inputs.paths import Record


class Entry(NamedTuple):
    place: str
    """`file:line`."""
    items: list[Record]
    raw: bytes | None = None
    """Its bytes, if they mean the same on a topic as they do here."""
    problem: str | None = None
