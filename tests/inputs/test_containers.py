"""Compressed files, archives, Parquet and workbooks. All the data is made up."""

import bz2
import gzip
import io
import lzma
import os
import resource
import subprocess
import sys
import tarfile
import zipfile
from datetime import datetime
from random import Random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl import Workbook

from sievestream.model import limits
from stack import cli
from summarize_command import summarized

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

CSV = b"id,text,date,retweets\n1,Dam opens,2024-03-14 08:15,4\n2,Fair ends,2024-03-14 09:00,7\n"
POSTS = [
    ("1", "Dam opens", "2024-03-14T08:15:00Z", 4),
    ("2", "Fair ends", "2024-03-14T09:00:00Z", 7),
]
TIMES = [datetime.fromisoformat(post[2]).replace(tzinfo=None) for post in POSTS]


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(out := io.BytesIO(), "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return out.getvalue()


def tarred(data):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("./posts.csv")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return out.getvalue()


def long_zstd(data):
    """With no size known in advance, the frame asks for its whole window of 2 GiB."""
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 31})
    return packer.compress(data) + packer.flush()


def parquet(**columns):
    pq.write_table(pa.table(columns), out := io.BytesIO(), compression="zstd")
    return out.getvalue()


def workbook(**sheets):
    book = Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


PARQUET = parquet(
    id=[1, 2],
    text=[b"Dam opens", b"Fair ends"],
    date=pa.array(TIMES, pa.timestamp("ns")),
    retweets=[4.0, 7.0],
)
WORKBOOK = workbook(
    notes=[["Exported on Friday"]],
    posts=[
        ["Posts"],
        [],
        ["ID", "Text", "Date", "Retweets"],
        [1, "Dam opens", TIMES[0], 4],
        [2, "Fair ends", TIMES[1], 7],
    ],
)
HEADER, FIRST, SECOND = CSV.splitlines(keepends=True)
FILES = {
    "plain": CSV,
    "gzip": gzip.compress(CSV),
    "bz2": bz2.compress(HEADER + FIRST) + bz2.compress(SECOND),
    "xz": lzma.compress(CSV),
    "zstd": long_zstd(CSV),
    "pzstd": b"\x50\x2a\x4d\x18\0\0\0\0" + zstd.compress(CSV),
    "tar": tarred(CSV),
    "zip of bz2": zipped({"posts.csv": CSV}, zipfile.ZIP_BZIP2),
    "zip": zipped(
        {
            "__MACOSX/._a.csv": b"\0\5",
            "about.txt": "Two made-up posts",
            "users.json": '[{"id": 1, "name": "desk"}]',
            "a.csv": HEADER + FIRST,
            "more/b.csv.gz": gzip.compress(HEADER + SECOND),
        }
    ),
    "parquet": PARQUET,
    "parquet in zip": zipped({"_SUCCESS": "", "part-0.parquet": PARQUET}),
    "xlsx": WORKBOOK,
    "xlsx in gzip": gzip.compress(WORKBOOK),
}


@pytest.mark.parametrize("name", ["posts", "-"])
@pytest.mark.parametrize("kind", FILES)
def test_every_container_gives_the_same_posts(kind, name):
    read = summarized(FILES[kind], name=name)
    assert (read.values("id", "text", "created_at", "weight"), read.seen) == (POSTS, 2)


@pytest.mark.parametrize("kind", FILES)
def test_a_damaged_container_is_never_a_crash(kind):
    random = Random(kind)
    for _ in range(20):
        data = bytearray(FILES[kind])
        data[random.randrange(len(data))] = random.randrange(256)
        summarized(bytes(data))
    assert kind == "plain" or "cut short" in summarized(FILES[kind][: len(FILES[kind]) // 2]).said


def test_of_an_accounts_export_only_the_posts_are_read():
    tweets = 'window.YTD.tweets.part0 = [{"id": "1", "text": "Dam opens"}]'
    messages = 'window.YTD.direct_messages.part0 = [{"id": "2", "text": "A secret"}]'
    archive = zipped({"data/tweets.js": tweets, "data/direct-messages.js": messages})
    assert summarized(archive).values("text") == [("Dam opens",)]


def test_a_small_file_may_pack_as_well_as_it_likes():
    data = b'{"text": "Dam opens"}' + b"\n" * 2**20 + b'{"text": "Fair ends"}\n'
    assert summarized(bz2.compress(data)).seen == 2


def test_packing_within_packing_has_an_end():
    data = CSV
    for _ in range(5):
        data = gzip.compress(data)
    assert "layers deep" in summarized(data).said


def inflated(members, name, filling):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for other in members.keys() - {name}:
            archive.writestr(other, members[other])
        with archive.open(name, "w") as member:
            for _ in range(300):
                member.write(filling * (2**20 // len(filling)))
    return out.getvalue()


def xlsx_bomb():
    with zipfile.ZipFile(io.BytesIO(WORKBOOK)) as book:
        members = {name: book.read(name) for name in book.namelist()}
    return inflated(members, "xl/sharedStrings.xml", b"<si><t>a</t></si>")


def parquet_bomb():
    """One long text in the dictionary, and 4 GB of rows that refer to it."""
    texts = pa.DictionaryArray.from_arrays([0] * 10_000, ["dam " * 100_000])
    out = io.BytesIO()
    pq.write_table(pa.table({"text": texts}), out, compression="zstd", store_schema=False)
    return out.getvalue()


def test_parquet_is_refused_by_the_size_that_it_declares_before_a_page_is_unpacked(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKING_FLOOR", 2**20)
    monkeypatch.delattr(pq.ParquetFile, "iter_batches")
    assert "200 times its size" in summarized(parquet(text=["a" * 2**21])).said


def test_a_sheets_columns_count_from_its_edge_and_whole_numbers_stay_whole():
    book = workbook(posts=[[None, 7, "Dam opens"], [None, 8, "Fair ends"]])
    read = summarized(book, "--field", "id=#2", "--field", "text=#3")
    assert read.values("id", "text") == [("7", "Dam opens"), ("8", "Fair ends")]


LINES = b'{"text": "a"}\n' * 2**18
BOMBS = {
    "gzip": lambda: gzip.compress(LINES) * 1000,
    "gzip in gzip": lambda: gzip.compress(gzip.compress(LINES) * 1000),
    "bz2": lambda: bz2.compress(b"\n" * 2**23) * 1000,
    "xz": lambda: lzma.compress(LINES) * 1000,
    "zstd": lambda: zstd.compress(LINES) * 1000,
    "zip": lambda: inflated({}, "posts.jsonl", b'{"text": "a"}\n'),
    "xlsx": xlsx_bomb,
    "parquet": parquet_bomb,
}


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize("kind", BOMBS)
def test_a_bomb_is_refused_under_a_cap_on_memory(tmp_path, kind):
    (tmp_path / "bomb").write_bytes(BOMBS[kind]())
    result = subprocess.run(
        [sys.executable, "-m", "sievestream", "summarize", tmp_path / "bomb"],
        capture_output=True,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30)),
    )
    assert result.returncode == 1
    assert "200 times its size" in result.stderr


def test_a_stray_value_in_a_far_corner_is_refused_before_the_sheet_is_held(tmp_path):
    book = Workbook()
    book.active.append(["text"])
    book.active["CA1048576"] = "x"
    book.save(path := tmp_path / "stray.xlsx")
    result = cli("summarize", path)
    assert result.returncode == 1
    assert "reaches to CA1048576, and is nearly all empty" in result.stderr
