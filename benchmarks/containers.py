"""Whether the time to read Parquet and xlsx grows with the rows, and no faster."""

import tempfile
import time
from itertools import islice
from pathlib import Path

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
