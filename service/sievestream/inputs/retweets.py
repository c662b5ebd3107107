"""Retweets that are rows of their own, which are new counts for their original."""

import re
from hashlib import blake2b
from typing import Any

from sievestream.inputs.records import Record

BY_TEXT = "rt:"
"""Starts the id of a retweet that names its original only by `RT @name: text`."""
PREFIX = re.compile(r"RT @(\w+): ")
_COMPARED = 90
"""A retweet's text is cut at 140 characters, with its prefix, and not inside a link."""


def start(text: str) -> str:
    """The same for a post and for its retweets."""
    head = text[: _COMPARED + 1]
    # Most texts start with single spaces only, and need not be split into words.
    if head.isprintable() and "  " not in head and head.strip(" …") == head:
        return head[:_COMPARED]
    return " ".join(text.split()).removesuffix("…")[:_COMPARED]


def id_by_text(source: str, text: str) -> str:
    key = f"{source.lower()} {start(text)}"
    return BY_TEXT + blake2b(key.encode(errors="replace"), digest_size=8).hexdigest()


def folded(row: dict[str, Any], original: Record) -> dict[str, Any]:
    """`original` is whatever the row says of the post that it retweets."""
    text = row.get("text")
    prefix = PREFIX.match(text) if isinstance(text, str) else None
    has_id = original.get("id") not in (None, "0", "-1", 0, -1)
    if not (has_id or prefix) or row.get("deleted"):
        return row
    item = {name: value for name, value in row.items() if name not in ("id", "source", "url")}
    if prefix:
        item |= {"source": prefix[1], "text": prefix.string[prefix.end() :]}
    if has_id:
        return item | dict(original) | {"retweet": True}
    return item | {"id": id_by_text(item["source"], item["text"]), "retweet": True}
