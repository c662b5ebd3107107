"""What only a whole file shows: its layout, its header, its retweets. All the data is made up."""

import json
import os
import re
import shlex

import pytest

from sievestream.inputs.files import File
from sievestream.inputs.records import SILENT
from sievestream.inputs.sources import opening
from sievestream.model import limits
from sievestream.model.options import Reading
from summarize_command import summarized

NAMES = ["id", "tweet", "date"]
ROWS = [[n, f"Dam{n} opens at last", 1710404100000 + n * 1000] for n in range(12)]
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
EXPECTED = sorted((str(n), text, f"2024-03-14T08:15:{n:02}Z") for n, text, _ in ROWS)
LAYOUTS = {
    "records": RECORDS,
    "columns": {name: dict(enumerate(one[name] for one in RECORDS)) for name in NAMES},
    "index": dict(enumerate(RECORDS)),
    "split": {"columns": NAMES, "index": list(range(12)), "data": ROWS},
    "table": {"schema": {"fields": [{"name": name} for name in NAMES]}, "data": RECORDS},
    "values under a header": [NAMES, *ROWS],
    "a list": {"name": "Town", "users": [{"text": "A profile"}], "messages": RECORDS},
    "lists in a list": {"chats": {"list": [{"messages": RECORDS[:1]}, {"messages": RECORDS[1:]}]}},
}


@pytest.mark.parametrize("limit", [limits.RECORD_BYTES, 300])
@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_of_json_is_read_at_any_size(layout, indent, limit, monkeypatch):
    monkeypatch.setattr(limits, "RECORD_BYTES", limit)
    monkeypatch.setattr(opening, "_BLOCK", 64)
    read = summarized(json.dumps(LAYOUTS[layout], indent=indent))
    assert read.values("id", "text", "created_at") == EXPECTED
    assert "limit" not in read.said


def test_a_bad_row_of_an_array_of_rows_spoils_only_itself():
    read = summarized('[["text", "likes"], ["Dam opens", 1], 5, ["Fair ends", 2]]')
    assert read.values("text") == [("Dam opens",), ("Fair ends",)]
    assert "posts:3: this is not a row" in read.said


def test_an_indented_document_may_end_its_lines_with_carriage_returns():
    data = json.dumps(LAYOUTS["a list"], indent=1).replace("\n", "\r")
    assert summarized(data).values("id", "text", "created_at") == EXPECTED


def test_a_record_that_is_too_large_spoils_only_itself():
    large = json.dumps({"text": "a " * limits.RECORD_BYTES})
    read = summarized(large + '\n{"text": "Dam opens"}\n')
    assert read.values("text") == [("Dam opens",)]
    assert "larger than the limit" in read.said


@pytest.mark.parametrize(
    "data",
    [
        "4,Dam opens at last\n5,Fair ends in rain\n",
        "4;Dam opens, at last\n5;Fair ends in rain\n",
        "Dam opens at last\nFair ends in rain\n",
        "Nr,Inhalt\n4,Dam opens at last\n5,Fair ends in rain\n",
        "0,1\n4,Dam opens at last\n5,Fair ends in rain\n",
        '[[4, "Dam opens at last"], [5, "Fair ends in rain"]]',
    ],
)
def test_prose_is_found_under_any_name_or_none(data):
    ends = [(text[:3], text[-4:]) for (text,) in summarized(data).values("text")]
    assert ends == [("Dam", "last"), ("Fai", "rain")]


@pytest.mark.parametrize(
    "data", ["text,text\nDam opens,a\nFair ends,b\n", "4,Dam opens\n5,Fair ends\n"]
)
def test_the_flag_that_a_refusal_names_works(data):
    [flag] = re.findall(r"--field '.*'", summarized(data).said)
    assert summarized(data, *shlex.split(flag)).values("text") == [("Dam opens",), ("Fair ends",)]


def test_rows_above_the_header_are_data_unless_they_are_titles():
    rows = [f"{n},Dam{n} opens at last" for n in range(70)]
    for place in (1, 60):
        lines = ["Tweets", "Exported,today", *rows[:place], "polarity,tweet", *rows[place:]]
        assert summarized("\n".join(lines)).seen == 70


def test_format_item_guesses_no_column():
    assert "--field 'text=body'" in summarized("body\nDam opens\n", "--format", "item").said
    read = summarized("text,shares\nDam opens,4\n", "--format", "item")
    assert read.values("weight") == [(1,)]


RETWEETS = [
    "1,desk,2024-03-14 08:00,Dam opens at last,3",
    "2,reader_a,2024-03-14 09:00,RT @desk: Dam opens at last,9",
    "3,reader_a,2024-03-14 10:00,RT @radio: Fair ends,5",
    "4,reader_b,2024-03-14 11:00,RT @radio: Fair ends,6",
]


@pytest.mark.parametrize("name", ["posts", "-"])
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(("column", "weights"), [("retweets", (9, 6)), ("other", (1, 2))])
def test_retweet_rows_fold_in_either_order(name, step, column, weights):
    read = summarized("\n".join([f"id,user,date,text,{column}", *RETWEETS[::step]]), name=name)
    assert read.values("source", "created_at", "text", "weight") == [
        ("desk", "2024-03-14T08:00:00Z", "Dam opens at last", weights[0]),
        ("radio", "2024-03-14T10:00:00Z", "Fair ends", weights[1]),
    ]
    assert (read.values("id")[0], read.seen) == (("1",), 4)


@pytest.mark.parametrize("step", [1, -1])
def test_a_retweet_finds_its_original_in_a_table_of_texts_alone(step):
    rows = ["Dam opens", "RT @desk: Dam opens", "RT @desk: Dam opens"][::step]
    assert summarized("\n".join(["text", *rows])).values("text", "weight") == [("Dam opens", 2)]


def test_on_a_live_pipe_an_original_replaces_its_stand_in():
    posts = [
        {"tweet_id": 2, "user": "reader_a", "tweet": "RT @desk: Dam opens", "shares": 9},
        {"tweet_id": 1, "user": "desk", "tweet": "Dam opens", "shares": 3},
    ]
    read = summarized("".join(json.dumps(post) + "\n" for post in posts), name="-")
    assert (read.values("id", "weight"), read.seen) == ([("1", 9)], 2)


def test_a_pipe_of_json_lines_is_not_held_back():
    out, into = os.pipe()
    with os.fdopen(out, "rb"), os.fdopen(into, "wb", buffering=0) as pipe:
        entries = File(f"/dev/fd/{out}", Reading(), None, SILENT).blocks()
        for text in ("Dam opens", "RT @desk: Fair ends", "Tram runs"):
            pipe.write(json.dumps({"tweet": text}).encode() + b"\n")
            assert next(entries).items[0].text in text
        entries.close()


def test_an_undated_row_takes_a_neighbours_time():
    rows = ["Dam,", "Fair,2020-01-01", "Bad,2999-01-01", "Tram,", "Frost,2020-01-03"]
    read = summarized("\n".join(["text,date", *rows]))
    days = {text: time[:10] for text, time in read.values("text", "created_at")}
    assert days == dict.fromkeys(("Dam", "Fair", "Tram"), "2020-01-01") | {"Frost": "2020-01-03"}
    assert read.said.count("have no time") == 1


def test_a_page_may_mix_year_last_dates_with_none():
    page = {"posts": [{"text": "Dam opens", "date": "25/07/2021 12:00"}, {"text": "Fair ends"}]}
    read = summarized(json.dumps(page), "--timezone", "+02:00")
    assert read.values("created_at") == [("2021-07-25T10:00:00Z",)] * 2


@pytest.mark.parametrize(("text", "encoding"), [("Café", "cp1252"), ("表示", "cp932")])
def test_json_in_a_code_page_names_the_flag_that_reads_it(text, encoding):
    data = f'[{{"text": "{text}"}}]'.encode(encoding)
    assert "--encoding" in summarized(data).said
    assert summarized(data, "--encoding", encoding).values("text") == [(text,)]


def test_a_stray_byte_is_named_as_the_cause():
    read = summarized("text\nCafé, Łódź, São Tomé\n".replace(",", "").encode() + b"Zo\xeb sings\n")
    assert len(read.items) == 1
    assert "posts:3: this row is not in the same encoding" in read.said


@pytest.mark.parametrize("start", [b"\0\x07", b"\x07\0"])
def test_a_binary_file_with_a_zero_at_its_start_is_not_taken_for_utf_16(start):
    read = summarized(start + bytes(range(65, 91)) * 2 + b"\0\0\x01\0" * 40)
    assert "in a format that is not read" in read.said
