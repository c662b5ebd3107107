"""What a source gives: batches of a table's rows, or of JSON records."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from sievestream.model.errors import ItemError, Remark, SievestreamError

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
