"""SQLite files. All the data is made up."""

import gzip
import os
import sqlite3
from contextlib import closing

import pytest

from sievestream.inputs.records import SILENT
from sievestream.inputs.sources import opening
from sievestream.model import limits
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Reading

POSTS = "CREATE TABLE posts(text, likes); INSERT INTO posts VALUES ('Dam opens', 4);"
READ = (["text", "likes"], [["Dam opens", 4]])
MANY = """WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 2000)
    INSERT INTO posts SELECT 'Fair ends', i FROM n;"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "posts #1?.db"


def write(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(f"PRAGMA synchronous = OFF; {script}")


def tables(path):
    return opening.sources(str(path), Reading(), None, SILENT)


def rows_of(table):
    numbers = range(len(table.columns))
    return [
        list(row) for one in table.batches for row in zip(*map(one.column, numbers), strict=True)
    ]


def read(path):
    return {one.name.removeprefix(str(path)): (one.columns, rows_of(one)) for one in tables(path)}


def files(path):
    return {one.name: one.read_bytes() for one in path.parent.iterdir()}


@pytest.mark.parametrize("mode", ["DELETE", "WAL"])
def test_reading_changes_and_creates_nothing(path, mode):
    write(path, f"PRAGMA journal_mode = {mode}; {POSTS}")
    before = files(path)
    assert read(path) == {"": READ}
    assert files(path) == before


def test_rows_that_are_still_in_the_wal_file_are_read(path):
    with closing(sqlite3.connect(path)) as writer:
        writer.executescript(f"PRAGMA journal_mode = WAL; {POSTS}")
        before = files(path)
        assert read(path) == {"": READ}
        assert files(path) == before


def test_a_packed_database_is_read_and_not_the_file_that_has_its_name(path):
    write(path, POSTS)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert read(path) == {"": READ}


def test_only_ordinary_tables_and_stored_columns_are_read(path):
    write(
        path,
        f"""{POSTS}
        ALTER TABLE posts ADD COLUMN huge AS (hex(zeroblob(400000000 + likes)));
        CREATE VIEW endless AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n)
            SELECT * FROM n;
        CREATE VIRTUAL TABLE search USING fts5(text);
        CREATE TABLE "search_""old"(id INTEGER PRIMARY KEY AUTOINCREMENT, "a""b");""",
    )
    assert read(path) == {"/posts": READ, '/search_"old': (["id", 'a"b'], [])}


def test_odd_cells_spoil_only_themselves(path):
    large = f"hex(zeroblob({limits.RECORD_BYTES}))"
    write(path, f"{POSTS} INSERT INTO posts VALUES (CAST(x'e9' AS TEXT), NULL), ({large}, x'41');")
    assert read(path)[""][1][1:] == [["\udce9", None], ["0" * (limits.RECORD_BYTES + 1), "A"]]


def test_a_default_that_every_row_repeats_is_held_to_the_limit(path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKING_FLOOR", 2**20)
    write(path, f"{POSTS} {MANY} ALTER TABLE posts ADD COLUMN filler DEFAULT '{'a' * 50_000}';")
    with pytest.raises(SievestreamError, match="unpacks to over"):
        read(path)


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:-4096], lambda data: data[:-9], lambda data: data[:-4096] + b"\7" * 4096],
)
def test_damage_is_an_error(path, damage):
    write(path, POSTS + MANY)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(EOFError):
        read(path)


def test_a_write_during_the_reading_is_an_error(path):
    write(path, POSTS)
    found = tables(path)
    next(found)
    os.utime(path, (1, 1))
    with pytest.raises(SievestreamError, match="written to while it was read"):
        next(found)
