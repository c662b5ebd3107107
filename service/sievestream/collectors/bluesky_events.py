"""Jetstream's frames in, records out: with the place read to, authors' labels and reposts."""

import sqlite3
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from hashlib import blake2b
from pathlib import Path
from typing import Any

import msgspec

from sievestream.collectors.output import Filters
from sievestream.inputs import times
from sievestream.inputs.formats import bluesky
from sievestream.inputs.items import Origin, build
from sievestream.inputs.records import dig, first, objects
from sievestream.model import limits
from sievestream.model.options import Reading
from sievestream.model.summary import iso, moment

POSTS, REPOSTS = "app.bsky.feed.post", "app.bsky.feed.repost"
PROFILES = "app.bsky.actor.profile"
COLLECTIONS = (POSTS, REPOSTS, PROFILES)

_RECOGNISED_EVENTS = 100_000
_decode = msgspec.json.Decoder(dict[str, Any]).decode

SECOND = 1_000_000
# Instances see an event at slightly different times, and a name may lead to any of them.
OVERLAP = 5 * SECOND
SETTLE_SECONDS = 30.0
_CLOCK_ERROR_SECONDS = 60
# Jetstream takes a smaller cursor for a sequence number.
_EARLIEST = 10**15
SIGNED_IN_ONLY, BOT = "!no-unauthenticated", "bot"
Fields = dict[str, Any]

_GROWTH = 1.5
# What Python adds to a post's JSON: its entry, its id and source, and its place in both indexes.
_OVERHEAD_BYTES = 800


class ReadPosition:
    """How far the stream has been read without a gap, in Jetstream's microseconds.

    A live event can overtake a replay. So the cursor follows a leap forward only when the
    connection has then lived for `SETTLE_SECONDS` with no event from before the leap.
    """

    def __init__(self, cursor: int = 0) -> None:
        self._read_to = cursor
        self._first_connected = 0
        self._replayed_before = 0
        """An event from before this time cannot be live on this connection."""
        self._leapt_to = 0
        self._settles_at = 0.0

    @property
    def cursor(self) -> int:
        """Before any event, it is when the subscription began. Before that, it is 0."""
        return self._read_to or self._first_connected

    def connected(self, asked_at: float) -> None:
        self._first_connected = self._first_connected or int(asked_at * SECOND)
        self._replayed_before = int((asked_at - _CLOCK_ERROR_SECONDS) * SECOND)
        self._leapt_to = 0

    def saw(self, micros: int, now: float) -> None:
        # A cursor in the future would make the server skip all that we missed.
        if not _EARLIEST < micros < (now + limits.FUTURE_SECONDS) * SECOND:
            return
        is_next = micros <= max(self._read_to + OVERLAP // 2, self._replayed_before)
        if is_next or not self._leapt_to:
            self._settles_at = now + SETTLE_SECONDS
        if is_next or not self._read_to:
            self._read_to = max(self._read_to, micros)
        else:
            self._leapt_to = max(self._leapt_to, micros)
        self.still_connected(now)

    def still_connected(self, now: float) -> None:
        if self._leapt_to and now >= self._settles_at:
            self._read_to, self._leapt_to = max(self._read_to, self._leapt_to), 0


class Profiles:
    """The labels that authors put on their own profiles, as far as the stream has shown them.

    They are in SQLite, because they grow without limit and none may be forgotten.
    """

    def __init__(self, folder: Path | None = None) -> None:
        # The number is the format's. SQLite takes an empty name for a temporary file.
        path = folder / "profiles-1.sqlite" if folder else ""
        self._database = sqlite3.connect(path, isolation_level=None)
        self._database.execute(
            "CREATE TABLE IF NOT EXISTS labels (did TEXT PRIMARY KEY, label TEXT)"
        )

    def label(self, did: str) -> str | None:
        row = self._database.execute("SELECT label FROM labels WHERE did = ?", (did,)).fetchone()
        return row[0] if row else None

    def update(self, did: str, labels: list[object]) -> None:
        """Only the label that excludes more is kept. A change is rare, and is stored at once."""
        label = next((one for one in (SIGNED_IN_ONLY, BOT) if one in labels), None)
        if label != self.label(did):
            self._database.execute("REPLACE INTO labels VALUES (?, ?)", (did, label))

    def close(self) -> None:
        self._database.close()


@dataclass(slots=True)
class _CountedPost:
    json: bytes
    source: str
    count: int
    sent: int = 0

    @property
    def size(self) -> int:
        return len(self.json) + _OVERHEAD_BYTES

    def send(self) -> Fields:
        self.sent = self.count
        fields: Fields = msgspec.json.decode(self.json)
        return fields | {"retweets": self.count}


class Reposts:
    """Recent posts and their reposts, within a limit on memory. Methods return items to send."""

    def __init__(self, limit_bytes: int) -> None:
        self._room = limit_bytes
        self._posts: OrderedDict[str, _CountedPost] = OrderedDict()
        self._by_source: dict[str, set[str]] = {}

    def remember(self, item: Fields, sent_count: int = 0) -> list[Fields]:
        """An edited post keeps its count. Those that make room for it go with their last."""
        earlier = self.forget(item["id"])
        count = earlier.count if earlier else sent_count
        # The encoder's own bytes keep the spare room that it grew into.
        post = _CountedPost(bytes(memoryview(msgspec.json.encode(item))), item["source"], count)
        self._posts[item["id"]] = post
        self._by_source.setdefault(post.source, set()).add(item["id"])
        self._room -= post.size
        items = [post.send() if post.count else item]
        while self._room < 0:
            oldest = self.forget(next(iter(self._posts)))
            if oldest and oldest.count > oldest.sent:
                items.append(oldest.send())
        return items

    def __contains__(self, post_id: str) -> bool:
        return post_id in self._posts

    def count(self, post_id: str) -> list[Fields]:
        """A count of 1 weighs the same as none, so it is not worth a record yet."""
        post = self._posts[post_id]
        self._posts.move_to_end(post_id)
        post.count += 1
        return [post.send()] if post.count >= max(2, post.sent * _GROWTH) else []

    def forget(self, post_id: str) -> _CountedPost | None:
        post = self._posts.pop(post_id, None)
        if post:
            self._room += post.size
            self._by_source[post.source].remove(post_id)
            if not self._by_source[post.source]:
                del self._by_source[post.source]
        return post

    def forget_source(self, source: str) -> None:
        for post_id in list(self._by_source.get(source, ())):
            self.forget(post_id)

    def counted(self) -> list[tuple[msgspec.Raw, int]]:
        """Each post's JSON and count, the next to be forgotten first."""
        return [(msgspec.Raw(post.json), post.count) for post in self._posts.values()]

    def restore(self, counted: list[tuple[msgspec.Raw, int]]) -> None:
        """The counts have all been sent already."""
        for json, count in counted:
            self.remember(msgspec.json.decode(json), count)

    def last_counts(self) -> Iterator[Fields]:
        return (post.send() for post in self._posts.values() if post.count > post.sent)


class EventHandler:
    def __init__(
        self,
        filters: Filters,
        memory_bytes: int,
        count: Callable[[str], None],
        warn: Callable[[str], None],
        profiles: Profiles | None = None,
    ) -> None:
        self.position = ReadPosition()
        self._profiles = profiles or Profiles()
        self.reposts = Reposts(memory_bytes)
        self._filters, self._count, self._warn = filters, count, warn
        self._reading = Reading()
        self.recognised: OrderedDict[int, None] = OrderedDict()
        """The hashes of the latest events, oldest first."""

    def take(self, frame: str | bytes, now: float) -> list[Fields]:
        """The records to send. A frame that lacks a field, or has a wrong one, counts as bad."""
        try:
            return self._take(_decode(frame), now)
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
            self._count("bad")
            return []

    def _take(self, frame: Fields, now: float) -> list[Fields]:
        event = frame.get("payload")
        # After an error, the server closes the connection.
        if frame.get("$type") == "error" or (event and event["$type"].endswith("#info")):
            name, message = first(frame, "error", "payload.name"), (event or frame).get("message")
            self._warn(f"Jetstream says {name}: {message}"[:300])
            return []
        if event:
            seen = datetime.fromisoformat(event.get("witnessedAt") or event["time"])
            commit, micros = event, round(seen.timestamp() * 1e6)
        else:
            event, commit, micros = frame, frame.get("commit") or {}, frame["time_us"]
        self.position.saw(int(micros), now)

        did, collection = event["did"], commit.get("collection")
        if collection == REPOSTS and commit["operation"] == "create":
            post_id = commit["record"]["subject"]["uri"]
            if post_id in self.reposts and self._is_new(did, post_id):
                return self.reposts.count(post_id)
        elif collection == POSTS:
            version = commit["operation"], commit.get("rev"), commit.get("cid")
            if self._is_new(did, commit["rkey"], *version):
                return self._read(frame, commit, now)
        elif collection == PROFILES and commit["rkey"] == "self":
            labels = [one.get("val") for one in objects(dig(commit, "record.labels.values"))]
            self._profiles.update(did, labels)
            if self._is_unwanted(did) and self._is_new(did, commit.get("rev")):
                self.reposts.forget_source(did)
                return [{"deleted_source": did}]
        elif "account" in event and self._is_new(did, str(event["account"])):
            return self._read(frame, commit, now)
        self._count("skipped")
        return []

    def _is_new(self, *identity: object) -> bool:
        """By content, because another instance gives the same event another time and number."""
        key = int.from_bytes(blake2b(repr(identity).encode(), digest_size=7).digest())
        if key in self.recognised:
            return False
        self.recognised[key] = None
        if len(self.recognised) > _RECOGNISED_EVENTS:
            self.recognised.popitem(last=False)
        return True

    def _is_unwanted(self, did: str) -> bool:
        label = self._profiles.label(did)
        return label == SIGNED_IN_ONLY or (label == BOT and self._filters.no_bots)

    def _is_wanted(self, record: Fields, commit: Fields) -> bool:
        text = record["text"].strip()
        if not text or (self._filters.no_replies and dig(commit, "record.reply")):
            return False
        is_on_subject = self._filters.accept(text, dig(commit, "record.langs"))
        return is_on_subject and not self._is_unwanted(record["source"])

    def _read(self, frame: Fields, commit: Fields, now: float) -> list[Fields]:
        for _, found in bluesky.read(frame, False) or ():
            record = {name: value for name, value in found.items() if value is not None}
            build([record], Origin("Jetstream", "bluesky", now), now, self._reading)
            if "deleted_source" in record:
                self.reposts.forget_source(record["deleted_source"])
                return [record]
            if not record.get("deleted") and self._is_wanted(record, commit):
                return self.reposts.remember(_with_iso_times(record))
            if commit["operation"] != "create":
                # Also after an edit that fails the filters, or the wording before it would stay.
                self.reposts.forget(record["id"])
                return [{"id": record["id"], "deleted": True}]
        self._count("skipped")
        return []


def _with_iso_times(record: Fields) -> Fields:
    for name in ("created_at", "edited_at"):
        if not isinstance(record.get(name, ""), str):
            record[name] = iso(moment(times.to_seconds(record[name])))
    return record
