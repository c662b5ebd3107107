"""Jetstream's frames in, records out."""

from collections.abc import Callable
from datetime import datetime
from hashlib import blake2b
from typing import Any

import msgspec

from sievestream.collectors.bluesky.position import Position
from sievestream.collectors.bluesky.profiles import BOT, SIGNED_IN_ONLY, Profiles
from sievestream.collectors.bluesky.reposts import Fields, Reposts
from sievestream.collectors.filters import Filters
from sievestream.inputs.formats import bluesky
from sievestream.inputs.items import Origin, build
from sievestream.inputs.records import dig, objects
from sievestream.inputs.values import times
from sievestream.model.errors import ItemError
from sievestream.model.options import Reading
from sievestream.model.summary import iso, moment

POSTS, REPOSTS = "app.bsky.feed.post", "app.bsky.feed.repost"
PROFILES = "app.bsky.actor.profile"
COLLECTIONS = (POSTS, REPOSTS, PROFILES)

_RECOGNISED_EVENTS = 100_000
_decode = msgspec.json.Decoder(dict[str, Any]).decode


class ServerError(Exception):
    """An error frame. The server closes the connection after it."""


class EventHandler:
    def __init__(
        self,
        filters: Filters,
        memory_bytes: int,
        count: Callable[[str], None],
        warn: Callable[[str], None],
        *,
        profiles: Profiles | None = None,
        no_replies: bool = False,
        no_bots: bool = False,
    ) -> None:
        self.position = Position()
        self.profiles = profiles or Profiles()
        self._no_replies = no_replies
        self._unwanted_labels = (SIGNED_IN_ONLY, BOT) if no_bots else (SIGNED_IN_ONLY,)
        self.reposts = Reposts(memory_bytes)
        self._filters, self._count, self._warn = filters, count, warn
        self._reading = Reading()
        self._newer: set[int] = set()
        self._older: set[int] = set()

    def recognised(self) -> list[int]:
        return [*self._older, *self._newer]

    def recognise(self, keys: list[int]) -> None:
        self._older = set(keys)

    def take(self, frame: str | bytes, now: float) -> list[Fields]:
        try:
            return self._take(_decode(frame), now)
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
            self._count("bad")
            return []

    def _take(self, frame: Fields, now: float) -> list[Fields]:
        if frame.get("$type") == "error":
            raise ServerError(f"{frame.get('error')}: {frame.get('message')}")
        if event := frame.get("payload"):
            if event["$type"].endswith("#info"):
                self._warn(f"Jetstream says {event.get('name')}: {event.get('message')}"[:300])
                return []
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
            self.profiles.update(did, labels)
            if not self._is_wanted_author(did) and self._is_new(did, commit.get("rev")):
                self.reposts.forget_source(did)
                return [{"deleted_source": did}]
        elif "account" in event and self._is_new(did, str(event["account"])):
            return self._read(frame, commit, now)
        self._count("skipped")
        return []

    def _is_new(self, *identity: object) -> bool:
        """By content, because another instance gives the same event another time and number."""
        key = int.from_bytes(blake2b(repr(identity).encode(), digest_size=7).digest())
        if key in self._newer or key in self._older:
            return False
        if len(self._newer) >= _RECOGNISED_EVENTS:
            self._older, self._newer = self._newer, set()
        self._newer.add(key)
        return True

    def _is_wanted_author(self, did: str) -> bool:
        return self.profiles.label(did) not in self._unwanted_labels

    def _is_wanted(self, record: Fields, commit: Fields) -> bool:
        if not (text := record["text"].strip()):
            return False
        if self._no_replies and dig(commit, "record.reply"):
            return False
        is_on_subject = self._filters.accept(text, dig(commit, "record.langs"))
        return is_on_subject and self._is_wanted_author(record["source"])

    def _read(self, frame: Fields, commit: Fields, now: float) -> list[Fields]:
        for _, found in bluesky.read(frame, False) or ():
            record = {name: value for name, value in found.items() if value is not None}
            build([record], Origin("Jetstream", "bluesky", now), now, self._reading)
            if "deleted_source" in record:
                self.reposts.forget_source(record["deleted_source"])
                return [_with_iso_times(record)]
            if not record.get("deleted"):
                if "text" not in record:
                    raise ItemError("this post has no text.")
                if self._is_wanted(record, commit):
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
