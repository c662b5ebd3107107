"""Mastodon's statuses, alone or in streaming events. It follows `native/mastodon.py`."""

from msgspec import Struct, json

from sievestream.inputs.formats.partial import (
    DOUBTFUL,
    SKIPPED,
    Amount,
    Finding,
    Glance,
    Label,
    Moment,
    Name,
    Shape,
    without,
)
from sievestream.model import limits
from sievestream.model.item import Deletion


class _Account(Struct, gc=False):
    acct: Label


@without({"account.acct"})
class _Status(Struct, gc=False):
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
    reblog: "_Status | None" = None


@without({"schema", "content"})
class _Event(Struct, gc=False):
    event: str
    payload: str | _Status


_decode_status = json.Decoder(_Status).decode


def _status(status: _Status, forced: bool) -> Finding:
    status = status.reblog or status
    if status.visibility in ("direct", "private"):
        return SKIPPED
    link = status.uri if status.url is None else status.url
    if not link or status.edited_at is not None:
        return DOUBTFUL
    text = f"{status.spoiler_text}\n\n{status.content}" if status.spoiler_text else status.content
    time, count = status.created_at, status.reblogs_count or 0
    return Glance(status.id, time, count, text, status.account.acct, status.language)


def _event(event: _Event, forced: bool) -> Finding:
    kind, payload = event.event, event.payload
    if not isinstance(payload, str):
        return _status(payload, forced) if kind == "update" else DOUBTFUL
    if kind == "delete" and 0 < len(payload) <= limits.ID_LENGTH:
        return Deletion(payload)
    if kind == "update" and payload.count("{") + payload.count("[") <= limits.NESTING:
        return _status(_decode_status(payload), forced)
    return DOUBTFUL


SHAPES = (
    Shape("mastodon", {"content", "account"}, frozenset({"uri", "text"}), _Status, _status),
    Shape("mastodon", {"event", "payload"}, frozenset(), _Event, _event),
)
