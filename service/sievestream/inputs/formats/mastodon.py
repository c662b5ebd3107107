"""Mastodon's statuses, alone, in streaming events, or as ActivityPub in an archive."""

from sievestream.inputs import jsontext
from sievestream.inputs.records import Post, Record, deletion, first, objects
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
