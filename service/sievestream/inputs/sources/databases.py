"""The tables of a SQLite file. Only stored values are read, so nothing in its schema is run."""

import io
import os
import re
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sievestream.inputs.sources.unpack_limit import CELLS, ROW_BYTES, UnpackLimit, as_damage
from sievestream.model import limits
from sievestream.model.errors import SievestreamError

# Where full-text and R-tree tables keep their indexes. `PRAGMA table_list` would compile views.
_SHADOW = re.compile(r"_(data|idx|content|docsize|config|segments|segdir|stat|node|parent|rowid)$")
_SCHEMA = "SELECT name, sql LIKE 'CREATE TABLE %' FROM sqlite_master WHERE type = 'table'"
_STORED_COLUMNS = "SELECT name FROM pragma_table_xinfo(?) WHERE hidden != 2"


def sqlite_tables(
    name: str, stream: io.BufferedReader, limit: UnpackLimit
) -> Iterator[tuple[str, list[str], Iterator[Sequence[Any]]]]:
    """Each table's place, columns and rows. Its rows must be read before the tables run out.

    Only stored values are read, so nothing in the file's schema is run.
    """
    with as_damage(), _opened(name, stream, limit) as database:
        database.text_factory = bytes
        schema = {_text(table): is_stored for table, is_stored in database.execute(_SCHEMA)}
        stored = [one for one in schema if schema[one] and schema.get(_SHADOW.sub("", one), True)]
        stored = [one for one in stored if not one.startswith("sqlite_")]
        for table in stored:
            columns = [_text(column) for (column,) in database.execute(_STORED_COLUMNS, [table])]
            query = f"SELECT {', '.join(map(_quoted, columns))} FROM {_quoted(table)} NOT INDEXED"
            yield (
                f"{name}/{table}" if stored[1:] else name,
                columns,
                _sqlite_rows(database, query, limit),
            )


@contextmanager
def _opened(
    name: str, stream: io.BufferedReader, limit: UnpackLimit
) -> Iterator[sqlite3.Connection]:
    """In place if it is one whole file. To apply a journal SQLite must write, so it gets a copy."""
    path, before = Path(name), None
    with suppress(OSError, ValueError):
        if path.is_file() and os.path.samestat(path.stat(), os.fstat(stream.fileno())):
            path, before = path.resolve(), path.stat().st_mtime_ns
    journals = [end for end in ("-wal", "-journal") if before and Path(f"{path}{end}").is_file()]
    with ExitStack() as stack:
        file, mode = path, "mode=ro&immutable=1"
        if journals or before is None:
            file, mode = Path(stack.enter_context(TemporaryDirectory()), "copy"), "mode=rw"
            with file.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
            for end in journals:
                shutil.copyfile(f"{path}{end}", f"{file}{end}")
            _require_unchanged(path, before)
        if file.stat().st_size % 512:
            raise EOFError("it ends inside a page")
        limit.packed = limit.packed or file.stat().st_size
        yield stack.enter_context(closing(sqlite3.connect(f"{file.as_uri()}?{mode}", uri=True)))
        _require_unchanged(path, before if file == path else None)


def _require_unchanged(path: Path, before: int | None) -> None:
    if before is not None and path.stat().st_mtime_ns != before:
        raise SievestreamError(f"{path} was written to while it was read. Try again, or on a copy")


def _sqlite_rows(
    database: sqlite3.Connection, query: str, limit: UnpackLimit
) -> Iterator[list[Any]]:
    with as_damage():
        for row in database.execute(query):
            # A column's default is stored once, however many rows have it.
            limit.spend(CELLS, ROW_BYTES + sum(len(c) if type(c) is bytes else 8 for c in row))
            yield [_text(cell) if type(cell) is bytes else cell for cell in row]


def _text(cell: bytes) -> str:
    """Cut just beyond the limit, so that it is refused for its size only if it is used."""
    return cell.decode(errors="surrogateescape")[: limits.RECORD_BYTES + 1]


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
