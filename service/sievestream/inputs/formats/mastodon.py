"""Mastodon's statuses, alone, in streaming events, or as ActivityPub in an archive."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from sievestream.inputs import jsontext
from sievestream.inputs.records import Post, Record, deletion, first, objects
from sievestream.model import limits
from sievestream.objectives.text.markup import html_to_text

MARKERS = frozenset({"account.acct", "event payload", "event stream", "actor", "attributedTo"})

PRIVATE = ("direct", "private")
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
    if status.get("visibility") in PRIVATE:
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


class EventReader:
    """Server-sent events, as Mastodon's HTTP stream sends them and as curl saves them."""

    def __init__(self) -> None:
        self._name, self._data = "message", list[str]()

    def feed(self, line: str) -> dict[str, Any] | None:
        """An empty line ends an event, which comes back as the WebSocket would have sent it."""
        field, _, value = line.rstrip("\r\n").partition(":")
        if field == "event":
            self._name = value.strip()
        elif field == "data" and sum(map(len, self._data)) <= limits.RECORD_BYTES:
            self._data.append(value.removeprefix(" "))
        elif not line.strip("\r\n"):
            name, data, self._name, self._data = self._name, self._data, "message", []
            return {"event": name, "payload": "\n".join(data), "stream": []} if data else None
        return None


def as_json_lines(lines: Iterable[str]) -> Iterator[str]:
    """A line for each line, so that line numbers hold. The text's end also ends an event."""
    events = EventReader()
    for line in chain(lines, [""]):
        yield f"{json.dumps(event)}\n" if (event := events.feed(line)) else "\n"
