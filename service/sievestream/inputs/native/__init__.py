"""Records as each service's API writes them.

Each module has `read(record, forced)`. It returns the posts in the record, which is none for an
event that is not a post, or None if the record is not of its kind.
"""

from sievestream.inputs.native import bluesky, mastodon, snscrape, x

READERS = {
    "snscrape": snscrape.read,
    "mastodon": mastodon.read,
    "bluesky": bluesky.read,
    "x": x.read,
}

MARKERS = bluesky.MARKERS | mastodon.MARKERS | snscrape.MARKERS | x.MARKERS
"""Unless it is forced, no reader claims a record that has none of these fields."""
