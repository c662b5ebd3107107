"""Which Mastodon statuses are passed on, and as which items."""

from dataclasses import dataclass, field
from typing import Any

from sievestream.collectors.filters import Filters
from sievestream.inputs.formats import mastodon
from sievestream.inputs.records import Record, first, objects
from sievestream.model.errors import ItemError


@dataclass(frozen=True)
class Selection:
    """The statuses that the user wants. Those that are hidden are left out whatever it says."""

    filters: Filters = field(default_factory=Filters)
    replies: bool = True
    bots: bool = True

    def __str__(self) -> str:
        return f"{self.filters} replies={self.replies} bots={self.bots}"

    def item(self, status: Record) -> dict[str, Any] | None:
        """None if the status is left out. Raises `ItemError` if it cannot be read."""
        posts = mastodon.read(status, False)
        if posts is None:
            raise ItemError("this is not a status")
        if not posts:
            return None
        # `original` is the status itself, unless that is a boost of another.
        original, item = posts[0]
        if not isinstance(item.get("text"), str):
            raise ItemError("its content is not text")
        if _is_hidden(status) or _is_hidden(original):
            return None
        if not self.replies and original.get("in_reply_to_id"):
            return None
        if not self.bots and first(original, "account.bot"):
            return None
        text = _with_card(item["text"], original)
        if not text or not self.filters.accept(text, [item.get("lang")]):
            return None
        return {name: value for name, value in item.items() if value is not None} | {"text": text}


def _is_hidden(status: Record) -> bool:
    """Whether its author, or the token's owner, asked that it not be shown."""
    return bool(
        status.get("sensitive")
        or status.get("spoiler_text")
        or first(status, "account.noindex")
        or any(_hides(match) for match in objects(status.get("filtered")))
    )


def _hides(match: Record) -> bool:
    """A status lists every filter that matches it, also those meant for other timelines."""
    contexts = first(match, "filter.context")
    applies = not isinstance(contexts, list) or "public" in contexts
    return applies and first(match, "filter.filter_action") != "blur"  # That covers only media.


def _with_card(text: str, status: Record) -> str:
    """The text, and then the headline and address of its link card, unless it has them."""
    card = [first(status, "card.title"), first(status, "card.url")]
    added = [part.strip() for part in card if isinstance(part, str) and part.strip() not in text]
    return "\n\n".join([text, *added]).strip()
