"""The languages that have a list of stop words."""

import re
from functools import lru_cache

# X still writes the former codes of Indonesian and Hebrew.
_FORMER = {"in": "id", "iw": "he", "nb": "no"}


def known() -> list[str]:
    import stopwordsiso

    return sorted(stopwordsiso.langs())


@lru_cache(256)
def code(tag: str) -> str | None:
    """Of a tag such as `es` or `pt-BR`. None for a language that has no list."""
    first = re.split("[-_]", tag.lower())[0] if len(tag) < 20 and tag.isascii() else ""
    first = _FORMER.get(first, first)
    return first if first == "en" or first in known() else None
