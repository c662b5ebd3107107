"""The same made-up records give the same items, edits and deletions by every route."""

import csv
import json
from datetime import UTC, datetime, timedelta
from random import Random

import pandas as pd
import polars as pl
import pytest
from confluent_kafka import Message
from openpyxl import Workbook

from sievestream import Summarizer, selectors
from sievestream.inputs import columns
from sievestream.inputs.files import File
from sievestream.inputs.items import Checker
from sievestream.inputs.records import SILENT
from sievestream.inputs.times import to_seconds
from sievestream.kafka.worker.decoding import Decoder
from sievestream.model.options import Options

ROLES = ["id", "source", "created_at", "text", "retweets", "edited_at", "deleted"]
USUAL = ["tweet_id", "ownerUsername", "postedAt", "full_text", "num_shares", "edit_date", "deleted"]
UNLISTED = ["ref", "who", "wann", "said", "n", "changed", "gone"]
WORDS = ["ferry", "strike", "Café", "ends,", '"dam"', "&amp;", "opens\n", "3 < 4", "東京", "<br>"]
START = datetime(2021, 7, 5, tzinfo=UTC)


def made_up(random):
    """Posts, new counts, edits and deletions, each as the values of `ROLES`."""
    spell = random.choice([datetime.isoformat, datetime.timestamp, "{:%d %b %Y %H:%M}".format])
    posts = []
    for number in range(40):
        now = spell(START + timedelta(minutes=number))
        text = " ".join(["The", *random.choices(WORDS, k=4), f"no{number}"])
        count = random.choice([None, 0, 7, random.randrange(10**6)]) if posts else 3
        kind = random.choice(["post"] * 4 + ["count", "edit", "deletion"]) if posts else "post"
        if kind == "post":
            posts.append([f"p{number}", f"desk{number % 3}", now, text, count, None, None])
            yield posts[-1]
        elif kind == "deletion":
            yield [random.choice(posts)[0], *[None] * 5, True]
        else:
            post = random.choice(posts)
            yield [*post[:3], *((text, count, now) if kind == "edit" else (post[3], 9, None)), None]


def of_file(write):
    def read(records, options, folder):
        write(records, folder / "posts")
        blocks = list(File(str(folder / "posts"), Options(**options), None, SILENT).blocks())
        assert [error for block in blocks for error in block.problems.values()] == []
        deleted = [one.id for block in blocks for _, one in block.deletions]
        return [item for block in blocks for item in block.items], deleted

    return read


def json_lines(records, path):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))


def table(records, path):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(records[0]))
        writer.writeheader()
        writer.writerows(records)


def workbook(records, path):
    book = Workbook()
    for row in [list(records[0]), *(list(record.values()) for record in records)]:
        book.active.append(row)
    book.save(path)


def of_library(give):
    def read(records, options, _):
        chunks = []
        summarizer = Summarizer(**options)
        summarizer._stream._engine.feed = chunks.append
        give(summarizer, records)
        summarizer._stream._hand_over()
        return of_chunk(*chunks)

    return read


def of_chunk(chunk):
    return list(map(chunk.item, range(len(chunk)))), list(chunk.deleted)


def of_topic(records, options, _):
    values = [json.dumps(record).encode() for record in records]
    messages = [Message("t", 0, n, None, v, timestamp=(1, 1)) for n, v in enumerate(values)]
    checker = Checker(Options(**options), selectors.load_objective(Options()))
    return of_chunk(Decoder("").decode(messages, {("t", 0): "t:0:x"}, checker).chunk)


ROUTES = {
    "JSON Lines": of_file(json_lines),
    "CSV": of_file(table),
    "Parquet": of_file(lambda records, path: pl.DataFrame(records).write_parquet(path)),
    "xlsx": of_file(workbook),
    "pandas": of_library(lambda summarizer, records: summarizer.extend(pd.DataFrame(records))),
    "Polars": of_library(lambda summarizer, records: summarizer.extend(pl.DataFrame(records))),
    "add": of_library(lambda summarizer, records: list(map(summarizer.add, records))),
    "topic": of_topic,
}


@pytest.mark.parametrize("seed", range(24))
def test_under_one_mapping_every_route_gives_the_same_items(seed, tmp_path):
    rows, names = list(made_up(Random(seed))), [USUAL, UNLISTED, ROLES][seed % 3]
    options = {"markup": ["none", "escaped", "html"][seed // 3 % 3]}
    if names is UNLISTED:
        options["field"] = dict(zip(ROLES, names, strict=True))
    records = [dict(zip(names, row, strict=True)) for row in rows]
    found = {}
    for route, read in ROUTES.items():
        items, deleted = read(records, options, tmp_path)
        found[route] = (
            [(i.id, i.source, i.time, i.weight, i.text, i.edited) for i in items],
            deleted,
        )
    items, deleted = found["add"]
    posts = [row for row in rows if not row[6]]
    assert [(i[0], i[1], i[3], bool(i[5])) for i in items] == [
        (row[0], row[1], max(row[4] or 0, 1), bool(row[5])) for row in posts
    ]
    assert deleted == [row[0] for row in rows if row[6]]
    if options["markup"] == "none":
        assert [item[4] for item in items] == [row[3] for row in posts]
    assert [route for route in ROUTES if found[route] != found["add"]] == []


def test_retweets_on_both_sides_of_their_originals_are_all_counted(tmp_path):
    posts = [{"id": n, "user": "desk", "tweet": f"Story {n} goes on"} for n in range(30)]
    copies = [post | {"user": "reader", "tweet": f"RT @desk: {post['tweet']}"} for post in posts]
    records = [*copies, *posts, *copies[:10]]
    items, _ = ROUTES["CSV"](records, {}, tmp_path)
    assert len(items) == len(records)
    assert {(i.id, i.weight) for i in items} == {(str(n), 1 + (n < 10)) for n in range(30)}


@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%fZ", "%Y-%m-%d %X"])
def test_a_column_of_times_is_parsed_as_each_of_them_is(spelling):
    random = Random(spelling)
    moments = [START + timedelta(seconds=random.uniform(-3e9, 1e8)) for _ in range(500)]
    column = [moment.strftime(spelling) for moment in moments]
    assert columns.times(column, {str}, None).tolist() == list(map(to_seconds, column))
