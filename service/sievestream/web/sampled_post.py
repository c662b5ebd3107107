"""A story's sampled post, as the live page and the report get it."""

from sievestream.model.item import Item
from sievestream.model.summary import iso, moment

_LONGEST_TEXT = 2000
"""In characters. Whole posts could make an answer of 100 MB, and the page shows no more."""


def described(post: Item) -> dict[str, str | None]:
    return {
        "id": post.id,
        "source": post.source,
        "created_at": iso(moment(post.time)),
        "text": post.text and post.text[:_LONGEST_TEXT],
        "url": post.url,
    }
