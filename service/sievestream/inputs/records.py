"""Records as they were written: in batches from a source, and reaching into nested ones."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from hashlib import blake2b
from typing import Any, NamedTuple, TypeAlias, TypeVar

from sievestream.model.errors import ItemError, Remark, SievestreamError

Record: TypeAlias = Mapping[str, Any]
CONTENT = ("text", "keywords", "vector")
USABLE = frozenset({*CONTENT, "deleted", "deleted_source"})
"""A record with none of these fields is neither an item nor a deletion."""
GROUP = "_group"
"""Among an item's fields, the value of a column or path that --group-by names."""
INSERTED = "_inserted"
"""Among an item's fields, when a change-data stream inserted its row."""
Post: TypeAlias = tuple[Record, dict[str, Any]]
"""A post as it was written, and as an item's fields."""


class Report(NamedTuple):
    """Where the reading of an input says what it does. The receiver leaves out repeats."""

    note: Callable[[str], None]
    """Takes what was guessed."""
    warn: Callable[[str], None]
    """Takes what was passed over, or may be wrong."""


SILENT = Report(lambda _: None, lambda _: None)


def once(report: Report, most: int = 20) -> Report:
    """Says a thing once, where remarks that start with the same sentence are one."""
    said: set[str] = set()

    def say(to: Callable[[str], None], remark: str) -> None:
        if (gist := remark.partition(". ")[0]) not in said and len(said) < most:
            said.add(gist)
            to(remark)

    return Report(partial(say, report.note), partial(say, report.warn))


def logged(log: logging.Logger, name: str, worded: Callable[[Remark], str] = str) -> Report:
    """Logs each remark on the input `name` once, with control characters spelled out."""

    def say(level: int, remark: str) -> None:
        log.log(level, "%s: %s", name, repr(worded(Remark(remark)))[1:-1].replace("\\'", "'"))

    return once(Report(partial(say, logging.INFO), partial(say, logging.WARNING)))


def dig(value: Any, path: str, opened: Callable[[str], object] | None = None) -> Any:
    """`a.b.0` is value["a"]["b"][0], unless a key has the dots in it. None if it is absent.

    `opened` turns a text on the way into the object that it holds.
    """
    while value is not None:
        value = opened(value) if opened and isinstance(value, str) else value
        # To ask for a Mapping takes several times as long as to ask for a dict.
        is_object = type(value) is dict or isinstance(value, Mapping)
        if is_object and path in value:
            return value[path]
        step, dot, path = path.partition(".")
        if is_object:
            value = value.get(step)
        elif isinstance(value, list) and step in map(str, range(len(value))):
            value = value[int(step)]
        else:
            return None
        if not dot:
            break
    return value


def first(record: Record, *paths: str) -> Any:
    for path in paths:
        if (found := dig(record, path)) is not None:
            return found
    return None


def objects(value: object) -> list[Record]:
    if value is None:
        return []
    members = value if isinstance(value, list) else [value]
    return [one for one in members if type(one) is dict or isinstance(one, Mapping)]


def deletion(record: Record, item_id: object, *, implied: bool = False) -> list[Post]:
    return [(record, {"id": item_id, "deleted": True} | ({"implied": True} if implied else {}))]


# Retweets that are rows of their own, which are new counts for their original.


BY_TEXT = "rt:"
"""Starts the id of a retweet that names its original only by `RT @name: text`."""
PREFIX = re.compile(r"RT @(\w+): ")
_COMPARED = 90
"""A retweet's text is cut at 140 characters, with its prefix, and not inside a link."""


def start(text: str) -> str:
    """The same for a post and for its retweets."""
    head = text[: _COMPARED + 1]
    # Most texts start with single spaces only, and need not be split into words.
    if head.isprintable() and "  " not in head and head.strip(" …") == head:
        return head[:_COMPARED]
    return " ".join(text.split()).removesuffix("…")[:_COMPARED]


def id_by_text(source: str, text: str) -> str:
    key = f"{source.lower()} {start(text)}"
    return BY_TEXT + blake2b(key.encode(errors="replace"), digest_size=8).hexdigest()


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
        return item | dict(original) | {"retweet": True}
    return item | {"id": id_by_text(item["source"], item["text"]), "retweet": True}


T = TypeVar("T")
BATCH = 4096


class NoPostsError(SievestreamError):
    """Among the members of an archive or the sheets of a workbook, such a one is passed over."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(Remark(name, " ", cause))
        self.name = name


class TableBatch(NamedTuple):
    numbers: Sequence[int]
    """Each row's line."""
    column: Callable[[int], Sequence[Any]]
    problems: dict[int, ItemError]
    """The rows that have no cells, and why."""
    written: Callable[[int], bytes | None] = lambda _: None
    """A row as it stands in the file."""


class JsonBatch(NamedTuple):
    numbers: Sequence[int | str]
    values: Sequence[bytes]
    problems: dict[int, ItemError]


class Table(NamedTuple):
    name: str
    columns: list[str]
    batches: Iterator[TableBatch]
    separator: str = ""
    is_lines: bool = False
    """It is a log or a chat, so its columns' names are not the file's own."""
    zone: str | None = None
    """That of its times, if its header states one."""
    workbook: str | None = None
    """The name of the one that it is a sheet of, if that has several."""


class JsonRecords(NamedTuple):
    name: str
    batches: Iterator[JsonBatch]
    is_live: bool = False
    """It is a pipe whose records must be passed on as they come."""


def batched(
    things: Iterable[T], is_waiting: Callable[[], bool] = lambda: False
) -> Iterator[list[T]]:
    """A batch ends early if the next thing may be long in coming, or if damage follows it."""
    batch: list[T] = []
    try:
        for thing in things:
            batch.append(thing)
            if len(batch) >= BATCH or is_waiting():
                yield batch
                batch = []
    except Exception:
        if batch:
            yield batch
        raise
    if batch:
        yield batch
