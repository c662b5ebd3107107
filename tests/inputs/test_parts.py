"""A container is read as a whole, and so are a header and a log's line. All the data is made up."""

import json
import zipfile

import pytest
from openpyxl import Workbook

from sievestream.inputs.files import File
from sievestream.inputs.records import Report
from sievestream.model.options import Reading

TEXTS = [
    "The ferry to the island was cancelled again this morning",
    "Our library now stays open until ten on weekdays",
    "A fallen oak has blocked the towpath near the lock",
    "Market traders want the square closed to all cars",
]
CLOCKS = [f"2024-03-20 0{n}:00:00" for n in range(4)]
TIMES = [1_710_892_800 + 3600 * n for n in range(4)]
POSTS = list(zip(TEXTS, TIMES, strict=True))
ROWS = list(zip(TEXTS, CLOCKS, strict=True))


@pytest.fixture
def read(tmp_path):
    """Lines, a workbook's sheets or a zip's members, as texts with times, and the warnings."""

    def read(lines=(), *, sheets=None, members=None, **options):
        path, said = tmp_path / "file", []
        path.write_text("\n".join(lines))
        if sheets:
            book = Workbook(write_only=True)
            for title, rows in sheets.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        if members:
            with zipfile.ZipFile(path, "w") as archive:
                for name, records in members.items():
                    archive.writestr(name, json.dumps(records))
        file = File(str(path), Reading(**options), None, Report(lambda _: None, said.append))
        posts = [(item.text, item.time) for block in file.blocks() for item in block.items]
        return posts, " ".join(said)

    return read


def test_a_list_of_users_in_an_archive_is_named_and_skipped(read):
    users = [{"id": n, "deleted": False, "job": f"Keeper of the {n} gate"} for n in ("old", "new")]
    posts = [{"text": text, "ts": time} for text, time in POSTS]
    found, said = read(members={"a.json": users, "b.json": posts})
    assert found == POSTS
    assert "no posts were found in a.json" in said


def test_with_no_usual_names_the_sheets_like_the_wordiest_are_read(read):
    people = [("who", "job"), ("ash", "Keeper of the old gate"), ("elm", "Head of the night shift")]
    head = ("said", "date")
    found, said = read(sheets={"Staff": people, "A": [head, *ROWS[:3]], "B": [head, ROWS[3]]})
    assert found == POSTS
    assert "no posts were found in Staff" in said


@pytest.mark.parametrize(
    "copy",
    [
        [("mood", "date", "text"), *(("sad", clock, text) for text, clock in ROWS[:2])],
        [("text", "mood"), (TEXTS[3], "glad"), (TEXTS[0], "sad")],
    ],
)
def test_rows_that_a_later_sheet_repeats_count_once(read, copy):
    found, said = read(sheets={"All": [("text", "date"), *ROWS], "Coded": copy})
    assert found == POSTS
    assert "count once: 2 in Coded" in said


def test_a_text_is_no_copy_in_its_own_sheet_at_another_time_or_if_it_is_short(read):
    first = [("text", "date"), ROWS[0], ROWS[0], ("Thanks", CLOCKS[1])]
    later = [("text", "date"), (TEXTS[0], CLOCKS[2]), ("Thanks", None)]
    assert len(read(sheets={"A": first, "B": later})[0]) == 5


@pytest.mark.parametrize("top", [{"title": "Town news", "create_time": TIMES[0]}, {}])
def test_posts_may_be_the_values_of_an_object(read, top):
    nodes = {"root": {"id": "root", "message": None}}
    for text, time in POSTS:
        message = {"create_time": time, "content": {"parts": [text]}}
        nodes[f"n{time}"] = {"id": f"n{time}", "message": message}
    assert read([json.dumps([{"id": "c", **top, "nodes": nodes}])])[0] == POSTS


def test_a_post_with_a_body_is_not_replaced_by_its_keyed_replies(read):
    replies = {"r1": {"body": TEXTS[1], "date": TIMES[1]}}
    post = {"body": TEXTS[0], "date": TIMES[0], "answers": replies}
    assert read([json.dumps(post)])[0] == POSTS[:1]


@pytest.mark.parametrize(("options", "hours"), [({}, 9), ({"timezone": "UTC"}, 0)])
def test_further_header_rows_are_no_answers_and_their_zone_is_the_default(read, options, hours):
    settings = '"{""id"":""q1""}","{""zone"":""Asia/Tokyo""}"'
    head = ["Q1,EndDate", "What would you change in our town?,End Date", settings]
    found, said = read([*head, *map(",".join, ROWS)], **options)
    assert found == [(text, time - 3600 * hours) for text, time in POSTS]
    assert "go on to row 3" in said


def test_a_first_row_that_lacks_its_figures_is_no_header(read):
    lines = ["text,date,likes", "Fog at dawn,,", *(f"{text},{clock},3" for text, clock in ROWS)]
    assert read(lines)[0] == [("Fog at dawn", TIMES[0]), *POSTS]


def test_the_header_of_a_wide_table_is_found_below_a_title(read):
    rows = [["Export"] * 42, [*(f"q{n}" for n in range(40)), "text", "date"]]
    rows += [[*["yes"] * 40, *row] for row in ROWS]
    assert read(map(",".join, rows))[0] == POSTS


@pytest.mark.parametrize(
    ("lead", "stamp"),
    [
        ("192.0.2.7 - ash ", "[20/Mar/2024:0{}:00:00 +0000]"),
        ("WARN [pool-1] ", "2024-03-20 0{}:00:00,000"),
        ("gate ", "2024-03-20T0{}:00:00Z"),
    ],
)
def test_a_time_may_stand_inside_a_line(read, lead, stamp):
    lines = [f"{lead}{stamp.format(n)} {text}" for n, text in enumerate(TEXTS)]
    assert read(lines)[0] == [(lead + text, time) for text, time in POSTS]


def test_prose_that_mentions_times_is_no_log(read):
    lines = [f"We meet on 20 March 2024 1{n}:30 at the hall" for n in range(4)]
    assert [text for text, _ in read(lines)[0]] == lines


def test_rows_of_units_and_of_totals_are_no_posts(read):
    rows = [("text", "date", "likes"), (None, None, "(count)"), *((*row, 3) for row in ROWS)]
    assert read(sheets={"A": [*rows, ("Total", None, 12)]})[0] == POSTS
