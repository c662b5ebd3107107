"""Records as each network's API writes them.

Each reader is `read(record, forced)`. It returns the posts in the record, which is none for an
event that is not a post, or None if the record is not of its kind. Unless it is forced, it claims
only records that have one of its `MARKERS`. A marker is one path, or several that go together.
"""

from sievestream.inputs.formats import bluesky, mastodon, x
from sievestream.inputs.records import Post, Record, dig

READERS = {
    "snscrape": (x.read_snscrape, x.SNSCRAPE_MARKERS),
    "mastodon": (mastodon.read, mastodon.MARKERS),
    "bluesky": (bluesky.read, bluesky.MARKERS),
    "x": (x.read, x.MARKERS),
}
MARKERS = frozenset[str]().union(*(markers for _, markers in READERS.values()))
TOP_NAMES = frozenset(marker.split()[0].partition(".")[0] for marker in MARKERS)
"""A record with none of these names has none of the markers."""


def is_marked(record: Record) -> bool:
    """Whether some reader may claim it."""
    if TOP_NAMES.isdisjoint(record):
        return False
    return any(
        all(path in record or dig(record, path) is not None for path in marker.split())
        for marker in MARKERS
    )


def read(record: Record, named: str) -> list[Post] | None:
    """By the reader that --format names, or else by the first that claims the record."""
    if named in READERS:
        return READERS[named][0](record, True)
    for reader, _ in READERS.values():
        posts = reader(record, False)
        if posts is not None:
            return posts
    return None
