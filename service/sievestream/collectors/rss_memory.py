"""Which entries of a feed have been sent, so that only new and changed ones are sent again."""

from typing import Any, Literal, NamedTuple

import msgspec

from sievestream.collectors.rss_documents import ENTRIES, FeedEntry
from sievestream.collectors.state_file import digest
from sievestream.model.summary import iso, moment

REMEMBERED = 2 * ENTRIES
REPEAT_SECONDS = 12 * 3600
"""The same text and link under a new guid are a new entry only if dated this much later."""


class Sent(NamedTuple):
    """Version 1 stored the first three. The others are filled in when the entry is next seen."""

    content: str
    """The digest of its full text and link."""
    created: float
    edited: float | None
    own_content: str | None = None
    """The same without the boilerplate. It was edited only if both have changed."""
    dated_text: str | None = None
    """The digest of its text, its date, and its link without the query."""
    published: float | None = None
    id_suffix: str = ""
    """It tells apart the entries that have had one guid."""

    def reads_as(self, other: "Sent") -> bool:
        return self.content == other.content or self.own_content == other.own_content

    def is_copy_of(self, other: "Sent") -> bool:
        if self.dated_text and self.dated_text == other.dated_text:
            return True
        return self.reads_as(other) and self.seconds_from(other) < REPEAT_SECONDS

    def in_place_of(self, before: "Sent", edited: float | None) -> "Sent":
        return self._replace(created=before.created, edited=edited, id_suffix=before.id_suffix)

    def seconds_from(self, other: "Sent") -> float:
        """Between their dates, or 0 if either has none."""
        return abs(self.published - other.published) if self.published and other.published else 0


class Memory(msgspec.Struct):
    version: Literal[1, 2] = 2
    moved_to: str | None = None
    document: str | None = None
    """The digest of the last one that was read."""
    conditions: dict[str, str] = {}
    """The request headers that ask for the feed only if it has changed."""
    sent: dict[str, Sent] = {}
    """The entry that has been out of the feed for longest comes first."""

    def __post_init__(self) -> None:
        self.version = 2

    def news(self, feed: str, entry: FeedEntry, now: float) -> dict[str, Any] | None:
        """The item to send, unless this wording has been sent."""
        key, sent = digest(entry.key), _as_new(entry, now)
        before = self.sent.get(key)
        if before and before.reads_as(sent):
            self._remember(key, sent.in_place_of(before, before.edited))
            return None
        # Some feeds make up new guids for every request.
        for other_key, other in reversed(self.sent.items()):
            if other_key != key and sent.is_copy_of(other):
                self._remember(other_key, other._replace(published=sent.published))
                return None
        if before and sent.seconds_from(before):
            sent = sent._replace(id_suffix=f"-{sent.published:.0f}")
        elif before:
            sent = sent.in_place_of(before, max(now, (before.edited or 0) + 1))
        self._remember(key, sent)
        item = {
            "id": f"{digest(feed)}-{key}{sent.id_suffix}",
            "source": entry.outlet,
            "created_at": iso(moment(sent.created)),
            "edited_at": sent.edited and iso(moment(sent.edited)),
            "text": entry.text,
            "url": entry.link,
            "lang": entry.language,
        }
        return {name: value for name, value in item.items() if value is not None}

    def _remember(self, key: str, sent: Sent) -> None:
        self.sent.pop(key, None)
        self.sent[key] = sent
        if len(self.sent) > REMEMBERED:
            del self.sent[next(iter(self.sent))]


def _as_new(entry: FeedEntry, now: float) -> Sent:
    created = min(entry.published or now, now)
    # The service may hold an earlier wording from a run whose memory is gone.
    updated = min(entry.updated or created, now)
    page = (entry.link or "").partition("?")[0]
    return Sent(
        content=digest(f"{entry.full_text} {entry.link}"),
        created=created,
        edited=updated if updated > created else None,
        own_content=digest(f"{entry.text} {entry.link}"),
        dated_text=digest(f"{entry.text} {page} {entry.outlet} {entry.published}")
        if entry.published
        else None,
        published=entry.published if entry.has_own_date else None,
    )
