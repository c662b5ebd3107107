"""What the partial decoders share. One decodes only the fields that the filter on arrival needs.

The few records that pass the filter are then read in full, and so is any that it is unsure of.
"""

from collections.abc import Callable, Iterable
from datetime import datetime
from enum import Enum
from math import inf
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar

from msgspec import Meta, Struct, defstruct

from sievestream.model import limits
from sievestream.model.item import Deletion

Label: TypeAlias = Annotated[str, Meta(min_length=1, max_length=limits.ID_LENGTH)]
Name: TypeAlias = Annotated[str, Meta(max_length=limits.ID_LENGTH)]
Amount: TypeAlias = Annotated[float, Meta(ge=0, le=2**53)]
Moment: TypeAlias = Annotated[datetime, Meta(tz=True)]
_NoValueFits = Annotated[str, Meta(min_length=1, max_length=0)]
_Kind = TypeVar("_Kind", bound=type[Struct])


def widened(kind: _Kind, names: Iterable[str], of_type: Any, **options: Any) -> _Kind:
    """With more optional fields, whose names need not be identifiers."""
    start = len(kind.__struct_fields__)
    rename = {f"field{number}": name for number, name in enumerate(sorted(names), start)}
    fields = [(field, of_type, None) for field in rename]
    return defstruct(kind.__name__, fields, bases=(kind,), rename=rename, **options)  # type: ignore[return-value]


def without(names: Iterable[str]) -> Callable[[_Kind], _Kind]:
    """Makes a struct refuse an object that has any of the names."""
    return lambda kind: widened(kind, names, _NoValueFits)


class Essentials(Struct, gc=False):
    """All that the filter needs of a record which is sure to be one good item, and not an edit."""

    id: str
    time: datetime | None
    retweets: float
    text: str
    """It may still have markup and entities."""
    source: str | None
    lang: str | None
    indexed: float = inf
    """When the network saw it. A `time` that is far later gives way to this."""
    url: str | None = None
    """Given only where it is all that an item needs beyond the other fields here."""


class Other(Enum):
    SKIPPED = "it is sure to hold nothing"
    UNSURE = "the full reader must say what it holds"


SKIPPED, UNSURE = Other.SKIPPED, Other.UNSURE
Finding: TypeAlias = Essentials | Deletion | Other


class Layout(NamedTuple):
    """A kind of record, told by its top-level names."""

    format: str
    has: set[str]
    may_have: frozenset[str]
    """Of the names that decide how a record is read. With any other, it is read in full."""
    kind: type[Struct]
    """The fields that are read. It refuses any further name that would change how they are."""
    essentials: Callable[[Any, bool], Finding]
    """It is told whether --format names it. `DecodeError` hands the record to the full reader."""
