"""What a glance at a record finds, and the types by which it checks a field in C."""

from collections.abc import Callable
from datetime import datetime
from enum import Enum
from typing import Annotated, Any, NamedTuple, TypeAlias

from msgspec import Meta, Struct

from sievestream.model import limits
from sievestream.model.item import Deletion

Object: TypeAlias = dict[str, Any]
Label: TypeAlias = Annotated[str, Meta(min_length=1, max_length=limits.ID_LENGTH)]
Name: TypeAlias = Annotated[str, Meta(max_length=limits.ID_LENGTH)]
Amount: TypeAlias = Annotated[float, Meta(ge=0, le=2**53)]
Moment: TypeAlias = Annotated[datetime, Meta(tz=True)]


class Glance(Struct, gc=False):
    """All that the filter needs of a record which is sure to be one good item, and not an edit."""

    id: str
    time: float | None
    retweets: float
    text: str
    """It may still have markup and entities."""
    source: str | None
    lang: str | None


class Other(Enum):
    SKIPPED = "it is sure to hold nothing"
    DOUBTFUL = "the checker must say what it holds"


SKIPPED, DOUBTFUL = Other.SKIPPED, Other.DOUBTFUL
Finding: TypeAlias = Glance | Deletion | Other


class Shape(NamedTuple):
    """A kind of record, told by its top-level names."""

    format: str
    has: set[str]
    may_have: frozenset[str]
    """Of the names by which `Unpacker` tells records apart. Any other of them makes it doubtful."""
    lacks: frozenset[str]
    """Further names that would change how it is read."""
    glance: Callable[[Object, bool], Finding]
    """It is told whether --format names it. To raise msgspec's `ValidationError` is to doubt."""
