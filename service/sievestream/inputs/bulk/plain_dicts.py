"""The fast path for a dict that has only an item's own fields: checked in C, one at a time.

It accepts only dicts that `Checker` would accept, and gives the same items.
"""

from typing import Annotated

import msgspec
from msgspec import Meta

from sievestream.inputs.formats.partial import Amount, Label, Moment
from sievestream.inputs.items import Checker, Origin, language_of
from sievestream.model import limits
from sievestream.model.item import Item
from sievestream.model.options import Reading


class Plain(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    id: Label | Annotated[int, Meta(ge=0, le=2**63 - 1)] | None = None
    source: Label | None = None
    created_at: Moment | None = None
    text: str | None = None
    url: str | None = None
    keywords: Annotated[tuple[str, ...], Meta(max_length=limits.KEYWORDS)] | None = None
    retweets: Amount = 1.0
    weight: Amount = -1.0
    lang: str | None = None


def suit(checker: Checker) -> bool:
    options = checker.options
    is_flat = not (options.field or options.markup) and options.group_by in (None, "source", "lang")
    return checker.reads_words and options.format in ("auto", "item") and is_flat


def item_of(record: dict[str, object], origin: Origin, reading: Reading) -> Item | None:
    """None if it needs a closer look."""
    try:
        one = msgspec.convert(record, Plain)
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
    content = one.text, one.url, keywords, None, lang, None
    return Item(name, source, time, weight, *content, group, origin.row)
