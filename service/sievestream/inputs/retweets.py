"""Retweets that are rows of their own, which are new counts for their original."""

import re
from hashlib import blake2b
from typing import Any

from sievestream.inputs.records import Record

PREFIX = re.compile(r"RT @(\w+): ")
_COMPARED = 90
"""A retweet's text is cut at 140 characters, with its prefix, and not inside a link."""


def key(source: str, text: str) -> str:
    """The same for a post and for its retweets."""
    start = " ".join(text.split()).removesuffix("…")[:_COMPARED]
    return blake2b(f"{source.lower()} {start}".encode(errors="replace"), digest_size=8).hexdigest()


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
        return item | dict(original) | {"retweet": "id"}
    return item | {"id": f"rt:{key(item['source'], item['text'])}", "retweet": "text"}
