"""Mastodon's statuses, alone or in streaming events. It follows `native/mastodon.py`."""

from msgspec import Struct, convert

from sievestream.inputs import jsontext
from sievestream.inputs.glances.interface import (
    DOUBTFUL,
    SKIPPED,
    Amount,
    Finding,
    Glance,
    Label,
    Moment,
    Name,
    Object,
    Shape,
)
from sievestream.model.item import Deletion


class _Account(Struct, gc=False):
    acct: Label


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
    reblog: Object | None = None


class _Deleted(Struct, gc=False):
    payload: Label


def _status(record: Object, forced: bool) -> Finding:
    status = convert(record, _Status)
    if status.reblog is not None:
        record, status = status.reblog, convert(status.reblog, _Status)
    if status.visibility in ("direct", "private"):
        return SKIPPED
    link = status.uri if status.url is None else status.url
    if not link or status.edited_at is not None or "account.acct" in record:
        return DOUBTFUL
    text = f"{status.spoiler_text}\n\n{status.content}" if status.spoiler_text else status.content
    time, count = status.created_at.timestamp(), status.reblogs_count or 0
    return Glance(status.id, time, count, text, status.account.acct, status.language)


def _event(record: Object, forced: bool) -> Finding:
    if record["event"] == "delete":
        return Deletion(convert(record, _Deleted).payload)
    if record["event"] != "update":
        return DOUBTFUL
    payload = record["payload"]
    return _status(jsontext.shallow()(payload) if type(payload) is str else payload, forced)


SHAPES = (
    Shape("mastodon", {"content", "account"}, frozenset({"uri", "text"}), frozenset(), _status),
    Shape("mastodon", {"event", "payload"}, frozenset(), frozenset({"schema", "content"}), _event),
)
