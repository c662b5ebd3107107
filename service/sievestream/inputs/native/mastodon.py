"""Mastodon's statuses, alone or in the events of its streaming API."""

from sievestream.inputs import jsontext
from sievestream.inputs.records import Post, Record, deletion, first, objects
from sievestream.objectives.text.markup import html_to_text

MARKERS = frozenset({"account", "event"})


def read(record: Record, forced: bool) -> list[Post] | None:
    match record:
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


def _status(status: Record) -> list[Post]:
    [status] = objects(status.get("reblog"))[:1] or [status]
    if status.get("visibility") in ("direct", "private"):
        return []
    if isinstance(text := status.get("content"), str):
        warning = status.get("spoiler_text")
        text = f"{warning or ''}\n\n{html_to_text(text)}".strip()
    item = {
        "id": status.get("id"),
        "source": first(status, "account.acct"),
        "created_at": status.get("created_at"),
        "text": text,
        "url": first(status, "url", "uri"),
        "retweets": status.get("reblogs_count"),
        "lang": status.get("language"),
    }
    return [(status, item)]
