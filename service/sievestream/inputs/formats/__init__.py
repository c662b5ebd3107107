"""Records as each service's API writes them.

Each module has `read(record, forced)`. It returns the posts in the record, which is none for an
event that is not a post, or None if the record is not of its kind. Unless it is forced, it
sees only records that have one of its `MARKERS`.
"""

from sievestream.inputs.formats import bluesky, mastodon, snscrape, x
from sievestream.inputs.records import Post, Record

READERS = {
    "snscrape": (snscrape.read, snscrape.MARKERS),
    "mastodon": (mastodon.read, mastodon.MARKERS),
    "bluesky": (bluesky.read, bluesky.MARKERS),
    "x": (x.read, x.MARKERS),
}
MARKERS = frozenset[str]().union(*(markers for _, markers in READERS.values()))


def read(record: Record, named: str) -> list[Post] | None:
    """By the reader that --format names, or else by the first that claims the record."""
    if named in READERS:
        return READERS[named][0](record, True)
    for reader, markers in READERS.values():
        if not markers.isdisjoint(record) and (posts := reader(record, False)) is not None:
            return posts
    return None
