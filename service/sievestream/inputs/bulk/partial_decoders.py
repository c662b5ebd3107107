"""Runs the networks' partial decoders over a topic's records: see `formats/partial.py`."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import cache
from typing import Any

import msgspec
import numpy as np

from sievestream.inputs import jsontext
from sievestream.inputs.bulk.parts import Decoded, Part, Records
from sievestream.inputs.formats import bluesky, mastodon, x
from sievestream.inputs.formats.bluesky import LEEWAY
from sievestream.inputs.formats.partial import SKIPPED, UNSURE, Essentials, Finding, Layout, widened
from sievestream.inputs.formats.posts import DECIDING
from sievestream.inputs.items import Checker, language_of
from sievestream.model.chunk import Columns
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Reading
from sievestream.objectives.interface import Indices

LAYOUTS = (*x.LAYOUTS, *bluesky.LAYOUTS, *mastodon.LAYOUTS)
_MOST_NAMES = 200
_DECODE_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class _LayoutDecoder:
    """It refuses a top-level name until it has learnt that the name changes nothing."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.essentials = layout, layout.essentials
        self.decode: Callable[[bytes], Any] = _refuse
        self._ignored: set[str] = set()

    def fits(self, names: set[str]) -> bool:
        """A name with a dot can stand in for a nested field."""
        telling = {name for name in names if name in DECIDING or "." in name}
        return self.layout.has <= names and telling <= self.layout.has | self.layout.may_have

    def learn(self, names: set[str]) -> None:
        kind = self.layout.kind
        fresh = set(filter(jsontext.is_plain_name, names - self._ignored))
        fresh.difference_update(kind.__struct_encode_fields__)
        if (fresh and len(self._ignored) + len(fresh) <= _MOST_NAMES) or self.decode is _refuse:
            self._ignored.update(sorted(fresh)[:_MOST_NAMES])
            closed = widened(kind, self._ignored, msgspec.Raw, forbid_unknown_fields=True)
            self.decode = msgspec.json.Decoder(closed).decode


def _refuse(value: bytes) -> None:
    raise msgspec.DecodeError


class _Found:
    """Only columns are kept, so that texts are let go while they are in the processor's cache."""

    def __init__(self) -> None:
        self.skipped: list[int] = []
        self.deletions: list[tuple[int, Deletion]] = []
        self.rows: list[int] = []
        self.groups: list[str] = []
        self._ids: list[str] = []
        self._dates: list[datetime | None] = []
        self._indexed: list[float] = []
        self._retweets: list[float] = []
        self._lengths: list[int] = []

    def add(self, posts: list[Essentials], rows: list[int]) -> None:
        self.rows += rows
        self._ids += [one.id for one in posts]
        self._dates += [one.time for one in posts]
        self._indexed += [one.indexed for one in posts]
        self._retweets += [one.retweets for one in posts]
        # Only `&nGt;` and `&nLt;` are shorter than what they stand for, by a byte.
        texts = [one.text for one in posts]
        self._lengths += [len(text.encode()) + ("&" in text and text.count("&n")) for text in texts]

    def part(self, records: Records, item: Callable[[int, float], Item]) -> Part:
        rows = np.array(self.rows, np.intp)
        times = records.times(self._dates, rows)
        numbers = self._indexed, self._retweets, self._lengths
        indexed, retweets, lengths = (np.fromiter(one, float, len(times)) for one in numbers)
        times = np.where(times <= indexed + LEEWAY, times, indexed)
        weights, sizes = np.maximum(retweets, 1.0), lengths // 3 + 1
        columns = Columns(self._ids, times, weights, sizes, groups=self.groups or None)
        part = Part(rows, columns, lambda at: item(at, float(times[at])))
        return part.only(records.allow(times))


class PartialDecoder:
    def __init__(self, checker: Checker) -> None:
        self._checker, named = checker, checker.options.format
        self._forced = named != "auto"
        self._decoders = [_LayoutDecoder(one) for one in LAYOUTS if named in ("auto", one.format)]
        self._latest = self._decoders[0]

    @staticmethod
    def suits(options: Reading) -> bool:
        is_known = options.format == "auto" or options.format in {one.format for one in LAYOUTS}
        return is_known and not options.field and options.group_by in (None, "source", "lang")

    def read(self, records: Records, rows: Indices) -> Iterator[Decoded]:
        found = _Found()
        for start in range(0, len(rows), jsontext.BLOCK):
            block = rows[start : start + jsontext.BLOCK]
            self._decode_block(records, block[jsontext.may_skip(records.at(block))], found)
        item = cache(lambda at, time: self._item(records, found.rows[at], time))
        yield Decoded(found.part(records, item), found.skipped, found.deletions)

    def _item(self, records: Records, row: int, time: float) -> Item:
        value, options = records.values[row] or b"", self._checker.options
        post = self._decode(value) if self._latest.layout.link else None
        if isinstance(post, Essentials):
            link, lang = self._latest.layout.link, language_of(post.lang, options.language)
            group = {"source": post.source, "lang": post.lang}.get(options.group_by or "") or None
            if link and post.source:
                content = post.text, link(post.id), None, None, lang, None
                return Item(post.id, post.source, time, max(post.retweets, 1.0), *content, group)
        [one], _ = self._checker.check(value, records.origin(row), records.now)
        assert isinstance(one, Item)
        return one

    def _decode_block(self, records: Records, rows: Indices, found: _Found) -> None:
        latest, forced = self._latest, self._forced
        posts, places = [], []
        value: Any
        for row, value in zip(rows.tolist(), records.at(rows), strict=True):
            try:
                finding = latest.essentials(latest.decode(value), forced)
            except _DECODE_ERRORS:
                finding, latest = self._decode(value), self._latest
            if type(finding) is Essentials:
                posts.append(finding)
                places.append(row)
            elif finding is SKIPPED:
                found.skipped.append(row)
            elif type(finding) is Deletion:
                found.deletions.append((row, finding))
        found.add(posts, places)
        if self._checker.options.group_by == "lang":
            found.groups += [one.lang or "" for one in posts]
        elif self._checker.options.group_by:
            pairs = zip(posts, places, strict=True)
            found.groups += [one.source or records.origin(row).source for one, row in pairs]

    def _decode(self, value: bytes) -> Finding:
        """By the latest layout, or else by the one that its names fit."""
        with suppress(*_DECODE_ERRORS):
            return self._latest.essentials(self._latest.decode(value), self._forced)
        with suppress(*_DECODE_ERRORS):
            names = jsontext.names(value)
            for decoder in self._decoders:
                if decoder.fits(names):
                    decoder.learn(names)
                    self._latest = decoder
                    return decoder.essentials(decoder.decode(value), self._forced)
        return UNSURE
