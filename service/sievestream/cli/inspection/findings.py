"""What a sample shows of how its input is read."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from sievestream.inputs import formats
from sievestream.inputs.formats.posts import Found, PostFinder
from sievestream.inputs.mapping.choice import Choice
from sievestream.inputs.mapping.mapping import CHECKS, Mapping, reach
from sievestream.inputs.records import Record
from sievestream.model.errors import ItemError
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Reading


@dataclass(frozen=True)
class Outcome:
    """What one record gives. Two readings agree on it if their items and deletions are equal."""

    place: str = field(compare=False)
    found: Sequence[Item | Deletion]
    problem: str | None = field(compare=False)


@dataclass
class Inspection:
    name: str
    choice: Choice | None
    outcomes: list[Outcome]
    paths: dict[str, list[str]]
    """By role, the mapping's paths that the sample has a use for."""
    networks: Counter[str]
    """The posts and deletions in each network's own format."""
    remarks: list[str]
    encoding: str | None = None
    flags: list[str] = field(default_factory=list)
    differing: int = 0
    """The records that are read otherwise with the flags."""
    differing_without_flags: int | None = None
    """Of a topic, the records that a worker reads otherwise with only the options given."""


def posts_in(
    sample: Sequence[object], finder: PostFinder, reading: Reading
) -> tuple[list[Record], Counter[str]]:
    """The posts that the mapping reads, and how many each network's reader takes."""
    posts, networks = list[Record](), Counter[str]()
    for record in sample:
        with suppress(ItemError):
            for post in finder.find(record):
                if post.known is None:
                    posts.append(post.written)
                elif name := _network(post, record, reading):
                    networks[name] += 1
    return posts, networks


def _network(post: Found, record: object, reading: Reading) -> str | None:
    if reading.format in formats.READERS:
        return reading.format
    # A post cut out of its page or event may no longer bear its network's marks.
    for is_forced, written in (False, post.written), (False, record), (True, post.written):
        for name, (read, _) in formats.READERS.items():
            with suppress(ItemError):
                if isinstance(written, dict) and read(written, is_forced) is not None:
                    return name
    return None


def used_paths(choice: Choice | None, posts: list[Record]) -> dict[str, list[str]]:
    """A fallback counts only if some post takes its value from it."""
    if not choice:
        return {}
    used = {}
    for role, paths in choice.mapping.paths.items():
        taken = {
            next((path for path in paths if _gives(choice.mapping, role, path, post)), None)
            for post in (posts if len(paths) > 1 else ())
        }
        used[role] = [path for path in paths if path in taken] or [paths[0]]
    return used


def _gives(mapping: Mapping, role: str, path: str, post: Record) -> bool:
    if (value := reach(post, path)) is None or role not in CHECKS:
        return value is not None
    try:
        if (value := mapping.parse(role, path, value, post)) is not None:
            CHECKS[role](value)
    except ItemError:
        return False
    return value is not None


def differences(outcomes: list[Outcome], others: list[Outcome]) -> int:
    """How many of the records are read otherwise, or not at all."""
    return len(outcomes) - sum(a == b for a, b in zip(outcomes, others, strict=False))
