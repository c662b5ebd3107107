"""Which entries of a feed have been sent, so that only new and changed ones are sent again."""

from typing import Any, Literal, NamedTuple

import msgspec

from sievestream.collectors.rss_documents import ENTRIES, FeedEntry
from sievestream.collectors.state_file import digest
from sievestream.model.summary import iso, moment

REMEMBERED = 2 * ENTRIES


class Sent(NamedTuple):
    content: str
    created: float
    edited: float | None


class Memory(msgspec.Struct):
    version: Literal[1] = 1
    moved_to: str | None = None
    document: str | None = None
    """The digest of the last one that was read."""
    conditions: dict[str, str] = {}
    """The request headers that ask for the feed only if it has changed."""
    sent: dict[str, Sent] = {}
    """The entry that has been out of the feed for longest comes first."""

    def news(self, feed: str, entry: FeedEntry, now: float) -> dict[str, Any] | None:
        """The item to send, unless this wording has been sent."""
        key, content = digest(entry.key), digest(f"{entry.text} {entry.link}")
        before = self.sent.pop(key, None)
        if before is None:
            created = min(entry.published or now, now)
            # The service may hold an earlier wording from a run whose memory is gone.
            updated = min(entry.updated or created, now)
            sent = Sent(content, created, updated if updated > created else None)
        elif before.content != content:
            sent = Sent(content, before.created, max(now, (before.edited or 0) + 1))
        else:
            sent = before
        self.sent[key] = sent
        if len(self.sent) > REMEMBERED:
            del self.sent[next(iter(self.sent))]
        if sent is before:
            return None
        item = {
            "id": f"{digest(feed)}-{key}",
            "created_at": iso(moment(sent.created)),
            "edited_at": sent.edited and iso(moment(sent.edited)),
            "text": entry.text,
            "url": entry.link,
            "lang": entry.language,
        }
        return {name: value for name, value in item.items() if value is not None}
