"""How the time to read a table grows with its rows, and with its columns."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from random import Random

import pyarrow as pa
import pyarrow.parquet as pq
from openpyxl import Workbook

from sievestream.demo.feed.news import made_up_news
from sievestream.inputs.files import File
from sievestream.inputs.records import SILENT
from sievestream.model.options import Reading

ROWS = 5_000
COLUMNS = ("id", "source", "created_at", "text", "retweets")


def parquet(path, rows):
    pq.write_table(pa.table(list(map(list, zip(*rows, strict=True))), names=COLUMNS), path)


def xlsx(path, rows):
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [COLUMNS, *rows]:
        sheet.append(row)
    book.save(path)


def seconds(path):
    start = time.process_time()
    assert all(
        block.is_one_item_each for block in File(str(path), Reading(), None, SILENT).blocks()
    )
    return time.process_time() - start


def growth(options):
    posts = islice(made_up_news(1, start=1.7e9, interval=1), 10 * ROWS)
    rows = [[post[name] for name in COLUMNS] for post in posts]
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small"), Path(folder, "large")
        for write in (parquet, xlsx):
            write(small, rows[:ROWS])
            write(large, rows)
            seconds(small)  # So that no run pays for imports.
            for _ in range(options.runs):
                what = f"{write.__name__}: CPU seconds for {10 * ROWS:,} rows, against {ROWS:,}"
                yield what, seconds(large), seconds(small)


def wide(options):
    """The whole command, on a table whose other columns hold short codes and numbers."""

    def command_seconds(path):
        before = os.times()
        command = [sys.executable, "-m", "sievestream", "summarize", path]
        subprocess.run(command, check=True, capture_output=True)
        return sum(os.times()[2:4]) - sum(before[2:4])

    random = Random(1)
    rows = [["text", *(f"q{n}" for n in range(1, 200))]]
    for post in islice(made_up_news(1, start=1.7e9, interval=1), 200):
        codes = (f"{'ab' * (n % 2)}{random.randrange(10_000)}" for n in range(1, 200))
        rows.append([post["text"], *codes])
    with tempfile.TemporaryDirectory() as folder:
        paths = {width: Path(folder, f"{width}.csv") for width in (200, 20)}
        for width, path in paths.items():
            with path.open("w", newline="") as file:
                csv.writer(file).writerows(row[:width] for row in rows)
        for _ in range(options.runs):
            what = "CPU seconds for 200 rows of 200 short columns, against 20"
            yield what, command_seconds(paths[200]), command_seconds(paths[20])
