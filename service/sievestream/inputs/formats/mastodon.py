"""Mastodon's statuses, alone, in streaming events, or as ActivityPub in an archive."""

from msgspec import Struct, json

from sievestream.inputs import jsontext
from sievestream.inputs.formats.partial import (
    SKIPPED,
    UNSURE,
    Amount,
    Essentials,
    Finding,
    Label,
    Layout,
    Moment,
    Name,
    without,
)
from sievestream.inputs.records import Post, Record, deletion, first, objects
from sievestream.model import limits
from sievestream.model.item import Deletion
from sievestream.objectives.text.markup import html_to_text

MARKERS = frozenset({"account.acct", "event payload", "event stream", "actor", "attributedTo"})

_PRIVATE = ("direct", "private")
_PUBLIC = ("https://www.w3.org/ns/activitystreams#Public", "as:Public", "Public")


def read(record: Record, forced: bool) -> list[Post] | None:
    match record:
        case {"type": "Note" | "Question" | "Article" | "Page", "attributedTo": _}:
            return _note(record)
        case {"type": "Create" | "Update", "actor": _, "object": {"attributedTo": _}}:
            return _note(record["object"])
        case {"type": "Delete", "actor": _, "object": {"id": gone} | gone}:
            return deletion(record, gone)
        case {"type": str(), "actor": _, "object": _}:
            return []
        case {"content": _} if forced or first(record, "account.acct"):
            return _status(record)
        case {"event": "update" | "status.update", "payload": str(text)}:
            payload = jsontext.parse(text.encode(errors="surrogatepass"))
            return [post for status in objects(payload) for post in _status(status)]
        case {"event": "update" | "status.update", "payload": {"account": _}}:
            return _status(record["payload"])
        case {"event": "delete", "payload": str() | int()}:
            return deletion(record, record["payload"])
        case {"event": str(), "stream": list()}:
            return []
    return None


def _text(content: object, warning: object) -> object:
    if not isinstance(content, str):
        return content
    return f"{warning or ''}\n\n{html_to_text(content)}".strip()


def _note(note: Record) -> list[Post]:
    lists = (one if isinstance(one, list) else [one] for one in (note.get("to"), note.get("cc")))
    if not any(reader in _PUBLIC for readers in lists for reader in readers):
        return []
    languages = note.get("contentMap")
    item = {
        "id": note.get("id"),
        "source": note.get("attributedTo"),
        "created_at": note.get("published"),
        "text": _text(note.get("content"), note.get("summary")),
        "url": first(note, "url", "id"),
        "edited_at": note.get("updated"),
        "retweets": first(note, "shares.totalItems"),
        "lang": next(iter(languages), None) if isinstance(languages, dict) else None,
    }
    return [(note, item)]


def _status(status: Record) -> list[Post]:
    [status] = objects(status.get("reblog"))[:1] or [status]
    if status.get("visibility") in _PRIVATE:
        return []
    item = {
        "id": status.get("id"),
        "source": first(status, "account.acct"),
        "created_at": status.get("created_at"),
        "text": _text(status.get("content"), status.get("spoiler_text")),
        "url": first(status, "url", "uri"),
        "retweets": status.get("reblogs_count"),
        "lang": status.get("language"),
        "edited_at": status.get("edited_at"),
    }
    return [(status, item)]


# The partial decoder: see `partial.py`. It must agree with the reader above.


class _Account(Struct, gc=False):
    acct: Label


@without({"account.acct"})
class _Toot(Struct, gc=False):
    id: Label
    account: _Account
    content: str
    created_at: Moment
    spoiler_text: str | None = None
    visibility: str | None = None
    url: str | None = None
    uri: str | None = None
    reblogs_count: Amount | None = None
    language: Name | None = None
    edited_at: str | None = None
    reblog: "_Toot | None" = None


@without({"content"})
class _StreamEvent(Struct, gc=False):
    event: str
    payload: str | _Toot


_decode_status = json.Decoder(_Toot).decode


def _status_part(status: _Toot, forced: bool) -> Finding:
    status = status.reblog or status
    if status.visibility in _PRIVATE:
        return SKIPPED
    link = status.uri if status.url is None else status.url
    if not link or status.edited_at is not None:
        return UNSURE
    text = f"{status.spoiler_text}\n\n{status.content}" if status.spoiler_text else status.content
    time, count = status.created_at, status.reblogs_count or 0
    return Essentials(status.id, time, count, text, status.account.acct, status.language)


def _event_part(event: _StreamEvent, forced: bool) -> Finding:
    kind, payload = event.event, event.payload
    if not isinstance(payload, str):
        return _status_part(payload, forced) if kind == "update" else UNSURE
    if kind == "delete" and 0 < len(payload) <= limits.ID_LENGTH:
        return Deletion(payload)
    if kind == "update" and payload.count("{") + payload.count("[") <= limits.NESTING:
        return _status_part(_decode_status(payload), forced)
    return UNSURE


LAYOUTS = (
    Layout("mastodon", {"content", "account"}, frozenset({"uri", "text"}), _Toot, _status_part),
    Layout("mastodon", {"event", "payload"}, frozenset(), _StreamEvent, _event_part),
)
