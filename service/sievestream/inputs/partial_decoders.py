"""Decoders that know one kind of record, and check it in C. Any other is left to the full reader.

The networks' records on a topic are described in `formats/partial.py`. `add` takes plain dicts.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache, partial
from itertools import compress
from typing import Annotated, Any

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from sievestream.inputs import jsontext
from sievestream.inputs.blocks import NOTHING, Draft, RecordBatch
from sievestream.inputs.formats import bluesky, mastodon, x
from sievestream.inputs.formats.bluesky import LEEWAY
from sievestream.inputs.formats.partial import (
    SKIPPED,
    UNSURE,
    Amount,
    Essentials,
    Finding,
    Label,
    Layout,
    Moment,
    widened,
)
from sievestream.inputs.formats.posts import DECIDING
from sievestream.inputs.items import Checked, Checker, Origin, language_of
from sievestream.model import limits
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Reading

LAYOUTS = (*x.LAYOUTS, *bluesky.LAYOUTS, *mastodon.LAYOUTS)
_MOST_NAMES, _LANGUAGES = 200, 256
_GROUPS = (None, "source", "lang")
"""The values of --group-by that these decoders have the field for."""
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


class PartialDecoder:
    def __init__(self, reading: Reading) -> None:
        self._reading, self._forced = reading, reading.format != "auto"
        layouts = [one for one in LAYOUTS if reading.format in ("auto", one.format)]
        self._decoders = list(map(_LayoutDecoder, layouts))
        self._latest = self._decoders[0]
        self._language_of = lru_cache(_LANGUAGES)(partial(language_of, default=reading.language))

    @staticmethod
    def suits(reading: Reading) -> bool:
        is_known = reading.format == "auto" or reading.format in {one.format for one in LAYOUTS}
        return is_known and not reading.field and reading.group_by in _GROUPS

    def read(self, batch: RecordBatch, rows: list[int]) -> None:
        for start in range(0, len(rows), jsontext.BLOCK):
            some = rows[start : start + jsontext.BLOCK]
            values: list[Any] = [batch.values[row] for row in some]
            is_sound = jsontext.may_skip(values).tolist()
            self._read(batch, compress(zip(some, values, strict=True), is_sound))

    def _read(self, batch: RecordBatch, records: Iterable[tuple[int, bytes]]) -> None:
        """It is one long loop for speed, since it runs for every record of a firehose."""
        latest, forced, found = self._latest, self._forced, batch.found
        group_by, language = self._reading.group_by, self._language_of
        earliest, last = limits.EARLIEST, batch.now + limits.FUTURE_SECONDS
        decode, essentials = latest.decode, latest.essentials
        for row, value in records:
            try:
                post = essentials(decode(value), forced)
            except _DECODE_ERRORS:
                post, latest = self._decode(value), self._latest
                decode, essentials = latest.decode, latest.essentials
            if type(post) is not Essentials:
                if post is SKIPPED:
                    found[row] = NOTHING
                elif type(post) is Deletion:
                    found[row] = Checked([post])
                continue
            time = post.time.timestamp() if post.time else batch.time(row)
            if time > post.indexed + LEEWAY:
                time = post.indexed
            if not earliest <= time <= last:
                continue
            text, weight = post.text, post.retweets if post.retweets > 1.0 else 1.0
            if post.url and post.source:
                lang = language(post.lang)
                item = Item(post.id, post.source, time, weight, text, post.url, None, None, lang)
            else:
                # Its text must be no shorter than the item's, as `&nGt;` and `&nLt;` are by a byte.
                item = Draft(post.id, "", time, weight, text.replace("&n", "&n "))
            if group_by == "source":
                item = replace(item, group=post.source or batch.source(row))
            elif group_by:
                item = replace(item, group=post.lang or None)
            found[row] = item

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


class _Plain(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """A dict that has only an item's own fields."""

    id: Label | Annotated[int, Meta(ge=0, le=2**63 - 1)] | None = None
    source: Label | None = None
    created_at: Moment | None = None
    text: str | None = None
    url: str | None = None
    keywords: Annotated[tuple[str, ...], Meta(max_length=limits.KEYWORDS)] | None = None
    retweets: Amount = 1.0
    weight: Amount = -1.0
    lang: str | None = None


def takes_plain(checker: Checker) -> bool:
    options = checker.options
    is_flat = not (options.field or options.markup) and options.group_by in _GROUPS
    return checker.reads_words and options.format in ("auto", "item") and is_flat


def plain_item(record: dict[str, object], origin: Origin, reading: Reading) -> Item | None:
    """The item that `Checker` would give. None if it needs a closer look."""
    try:
        one = msgspec.convert(record, _Plain)
        # It refuses lone surrogates, and subclasses of str such as numpy's.
        size = len(msgspec.msgpack.encode(one))
    except (msgspec.ValidationError, UnicodeEncodeError, TypeError):
        return None
    name, source = origin.place if one.id is None else str(one.id), one.source or origin.source
    time, keywords = one.created_at.timestamp() if one.created_at else origin.time, one.keywords
    if size > limits.RECORD_BYTES or not limits.EARLIEST <= time <= origin.time:
        return None
    if keywords is not None:
        if isinstance(record["keywords"], set | frozenset):
            return None
        if len(set(keywords)) < len(keywords):
            keywords = tuple(dict.fromkeys(keywords))
    elif one.text is None:
        return None
    weight = max(one.retweets, 1.0) if one.weight < 0 else one.weight
    lang = language_of(one.lang, reading.language) if one.lang else reading.language
    group = reading.group_by and (source if reading.group_by == "source" else one.lang or None)
    text, url, row = one.text, one.url, origin.row
    return Item(name, source, time, weight, text, url, keywords, lang=lang, group=group, row=row)
