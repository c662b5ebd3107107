"""Files in names and layouts that no table lists. All the data is made up."""

import csv
import io
import json
import sqlite3
import zipfile
from contextlib import closing
from datetime import datetime, timedelta
from itertools import permutations
from typing import NamedTuple

import pytest

from sievestream.inputs.reader import Reader
from sievestream.inputs.records import SILENT
from sievestream.model import limits
from sievestream.model.options import Reading
from summarize_command import summarized


class Post(NamedTuple):
    id: str
    source: str
    time: datetime
    text: str
    weight: int

    @property
    def created_at(self):
        return f"{self.time.isoformat()}Z"

    @property
    def unix(self):
        return int(datetime.fromisoformat(self.created_at).timestamp())


TEXTS = [
    "Night buses return to the valley",
    "Orchard owners expect an early harvest",
    "Divers find a bell, badly rusted",
    "School choir wins regional prize",
    "Old cinema becomes climbing hall",
]
POSTS = [
    Post(f"90{n}", f"{name}_desk", datetime.fromisoformat(f"2023-10-2{n}T1{n}:05"), text, weight)
    for n, (name, text, weight) in enumerate(
        zip(["ash", "elm", "fir", "oak", "yew"], TEXTS, [17, 340, 2, 58, 1200], strict=True)
    )
]
ALL = "id source created_at text weight"


def each(row):
    return [row(post) for post in POSTS]


def lines(line):
    return "\n".join(each(line)) + "\n"


def json_lines(records):
    return "".join(f"{json.dumps(record)}\n" for record in records)


def table(header, row, separator=","):
    csv.writer(out := io.StringIO(), delimiter=separator).writerows([header.split(","), *each(row)])
    return out.getvalue()


def database(rows):
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("CREATE TABLE settings (name, value)")
        connection.execute("INSERT INTO settings VALUES ('version', 3)")
        connection.execute("CREATE TABLE toots (toot_id, poster, tooted_at, toot, n_boosts)")
        connection.executemany("INSERT INTO toots VALUES (?, ?, ?, ?, ?)", rows)
        connection.commit()
        return connection.serialize()


def story(p):
    words = p.text.partition(" ")
    link = {"headline": p.text, "text": None} if p.weight > 20 else {"headline": words[0]}
    return {"text": p.text} | link | {"submitter": p.source, "upvotes": p.weight}


def reel(p):
    tags = [{"name": "town", "description": "Everything that happens in our town"}] * 2
    media = {"pk": p.id, "taken_at": p.unix, "caption": {"text": p.text}, "topics": tags}
    owner = {"username": p.source, "biography": f"I write of {p.source} and all that goes on there"}
    return {"seq": 1, "fetched_at": 1716000000, "node": media | {"owner": owner}}


def captured(p):
    status = {"id": p.id, "source": "<a href='https://app.example'>Pocket</a>", "body": p.text}
    status |= {"poster": {"handle": p.source}, "sent": p.created_at, "stats": {"reposts": p.weight}}
    return {"id": f"row{p.weight}", "capture": status}


KINDS = {
    "a title and no text": (json_lines(each(story)), "source weight"),
    "a list of tags inside a post": (json_lines(each(reel)), "id source created_at text"),
    "a collector's id and a posting app": (json_lines(each(captured)), ALL),
    "points with an affix": (
        table("Headline,Total Votes,Comments", lambda p: [p.text, p.weight, 3]),
        "text weight",
    ),
    "likes alone": (
        json_lines(each(lambda p: {"msg": p.text, "reactions": {"like_count": p.weight}})),
        "text weight",
    ),
    "a time under another name": (
        table("headline,first_seen", lambda p: [p.text, f"{p.time:%a, %d %b %Y %H:%M} GMT"]),
        "text created_at",
    ),
    "local time beside Unix time": (
        table("body,date,epoch_ms", lambda p: [p.text, p.time - timedelta(hours=5), p.unix * 1000]),
        "text created_at",
    ),
    "an author under another name": (
        json.dumps(each(lambda p: {"subject": p.text, "submitted_by": {"nick": p.source}})),
        "text source",
    ),
    "cells of several lines": (
        table("nr,bericht,am", lambda p: [p.id, f"{p.text}\na, b\nc, d", p.time], ";"),
        "created_at",
    ),
    "a text under another name": (
        table("stars,Q7,model", lambda p: [4, p.text, "Slate Grey"], "|"),
        "text",
    ),
    "a chat": (
        lines(lambda p: f"[{p.time:%d.%m.%y, %H:%M:%S}] {p.source}: {p.text}"),
        "source created_at text",
    ),
    "a log": (lines(lambda p: f"{p.time:%Y/%m/%d %H:%M:%S} {p.text}"), "created_at text"),
    "a tracker with several columns of comments": (
        table(
            "Key,Summary,Reporter,Opened,Comment,Comment,Comment",
            lambda p: [f"T-{p.id}", p.text, p.source, p.time, "We are on it now", "", ""],
        ),
        "source created_at text",
    ),
    "dates in another language": (
        table(
            "autor,texto,fecha", lambda p: [p.source, p.text, f"{p.time:%d de octubre de %Y %R}"]
        ),
        "source created_at text",
    ),
    "a mark where a text was cut": (
        table("outlet,snippet", lambda p: ["Post", f"{p.text} [+{p.weight} chars]"]),
        "text",
    ),
    "SQLite": (database(each(lambda p: (p.id, p.source, p.unix, p.text, p.weight))), ALL),
    "a log in colour, with no-break spaces": (
        lines(lambda p: f"\x1b[32m{p.time:%F\xa0%T}\x1b[0m\xa0{p.text}"),
        "created_at text",
    ),
    "a title that names the product": (
        json.dumps(each(lambda p: {"title": "Garden Shears", "review": p.text})),
        "text",
    ),
    "a page with a date of its own": (
        json.dumps(
            {"date": "2024-01-01", "tweets": each(lambda p: {"text": p.text, "date": p.unix})}
        ),
        "created_at text",
    ),
    "comments beside their post": (
        table("post_text,comment_text", lambda p: ["What is new where you live", p.text]),
        "text",
    ),
    "reviews beside their answers and dislikes": (
        table("review,reply_date,at,dislike_count", lambda p: [p.text, "2024-01-01", p.time, 40]),
        "text created_at",
    ),
    "an array of texts": (json.dumps(TEXTS), "text"),
    "a day of the week first": (
        table("text,date", lambda p: [p.text, f"{p.time:%a %d/%m/%Y %H:%M}"]),
        "created_at text",
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_post_is_read_with_no_option(kind):
    data, fields = KINDS[kind][0], KINDS[kind][1].split()
    expected = each(lambda post: tuple(getattr(post, field) for field in fields))
    assert summarized(data).values(*fields) == sorted(expected)


def test_a_header_may_begin_with_a_nameless_index():
    read = summarized(",Comments\n0,Superb\n1,Tasty\n2,Stale\n")
    assert read.values("text") == [("Stale",), ("Superb",), ("Tasty",)]


def test_dislikes_are_no_weight():
    read = summarized(table("text,dislike_count", lambda p: [p.text, p.weight]))
    assert read.values("weight") == [(1,)] * len(POSTS)


def test_a_text_about_tags_keeps_them():
    texts = [*TEXTS, "Why does <div> break inside <span> here"]
    read = summarized("nr\tfrage\n" + "".join(f"{n}\t{text}\n" for n, text in enumerate(texts)))
    assert read.values("text") == sorted((text,) for text in texts)


def test_an_edit_and_a_deletion_find_their_posts_under_other_names():
    records = each(lambda p: {"messageId": p.id, "body": p.text})
    records += [{"messageId": "900", "body": "Trams instead", "editDate": POSTS[0].unix}]
    read = summarized(json_lines([*records, {"messageId": "901", "deleted": True}]))
    assert read.values("id", "text") == [("900", "Trams instead"), *each(lambda p: p[::3])[2:]]


def test_a_guessed_field_that_fails_on_every_row_is_dropped_with_a_warning():
    read = summarized(table("text,date,shares", lambda p: [p.text, "last week", "many"]))
    assert len(read.items) == len(POSTS)
    assert "date is not taken as created_at" in read.said
    assert "shares is not taken as retweets" in read.said


@pytest.mark.parametrize(
    ("header", "row", "flag"),
    [
        ("pros,cons", lambda p: [f"{p.text} again", p.text], "text=cons"),
        ("text,customer,seller_nickname", lambda p: [p.text, "ann", "bo"], "source=customer"),
        ("text,author_name,sender_name", lambda p: [p.text, "ann", "bo"], "source=sender_name"),
        ("text,opened,due", lambda p: [p.text, p.time, "2024-01-01"], "created_at=due"),
        (
            "text,sent_on,posted_on",
            lambda p: [p.text, p.time, "2024-01-01"],
            "created_at=posted_on",
        ),
    ],
)
def test_a_close_choice_names_the_runner_up(header, row, flag):
    assert f"For the runner-up, add --field '{flag}'" in summarized(table(header, row)).said


def test_one_time_written_twice_is_no_close_choice():
    data = table("text,created_time,created_unix", lambda p: [p.text, p.created_at, p.unix])
    assert "runner-up" not in summarized(data).said


def test_many_records_that_yield_nothing_are_counted():
    records = each(lambda p: {"text": p.text}) + [{"type": "service", "actor": "ash"}] * 5
    assert "5 of 10 records hold no post" in summarized(json_lines(records)).said


def test_a_repeated_error_is_shown_three_times_and_then_counted():
    rows = table("text,shares", lambda p: [p.text, 3]) + "Fair ends,many\n" * 47
    said = summarized(rows).said
    shown, _ = said.split("44 more of that kind")
    assert shown.count("'many'") == 3


def test_a_short_post_is_read_in_the_language_of_its_file():
    texts = [
        "El ayuntamiento abre la piscina para todos los vecinos del barrio",
        "Los agricultores esperan que la cosecha sea mejor que la del año pasado",
        "Una tormenta ha dejado sin luz a los pueblos de la sierra",
        "Sin trenes",
    ]
    read = summarized("texto\n" + "\n".join(texts), name="posts.csv")
    assert ("Sin trenes", ["trenes"]) in read.values("text", "keywords")


@pytest.mark.parametrize(
    "written",
    [
        lambda texts: database([(n, "ash", POSTS[0].unix, one, 2) for n, one in enumerate(texts)]),
        lambda texts: "".join(f"2023-10-20 10:05:00 {one}\n" for one in texts),
        lambda texts: "".join(f"{one}\n" for one in texts),
    ],
    ids=["SQLite", "a log", "plain lines"],
)
def test_a_text_over_the_limit_spoils_only_itself(written):
    read = summarized(written([*TEXTS[:3], "word " * (limits.RECORD_BYTES // 4), *TEXTS[3:]]))
    assert read.values("text") == sorted((text,) for text in TEXTS)
    assert "limit" in read.said


@pytest.mark.parametrize("stamp", ["{:%F %T}", "[{:%F %T}]", "{:%d.%m.%Y %R}"])
def test_a_log_of_components_loses_no_line(stamp):
    data = lines(lambda p: f"{stamp.format(p.time)} {'pump: ' * (p.weight > 2)}{p.text}")
    assert sorted(one["text"].removeprefix("pump: ") for one in summarized(data).items) == sorted(
        TEXTS
    )


def test_what_a_chat_leaves_out_is_counted():
    data = lines(lambda p: f"{p.time:%d/%m/%y, %R} - {p.source}: {p.text}")
    said = summarized(data + "25/10/23, 09:00 - ash left\n").said
    assert "left out: 1 in all, the first on line 6" in said


def test_a_log_beside_posts_in_an_archive_is_passed_over():
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("run.log", lines(lambda p: f"{p.time} fetched another page"))
        archive.writestr("posts.csv", table("text", lambda p: [p.text]))
    read = summarized(packed.getvalue())
    assert read.seen == len(POSTS)
    assert "no posts were found in run.log" in read.said


@pytest.mark.parametrize("date", ["Mon 05/07/2021", "Monday, 5/7/21 08:22", "8:22 PM 05/07/2021"])
def test_day_and_month_are_in_doubt_whatever_comes_before_them(date):
    data = table("text,date", lambda p: [p.text, date])
    assert "--date-order" in summarized(data).said
    assert summarized(data, "--date-order", "dmy").items[0]["created_at"][:10] == "2021-07-05"


MIXED = [
    {"text": "Night buses return", "retweets": 4},
    {"post_id": "7", "content": "Cheese &amp; wine fair", "shares": 9},
    {"post_id": "7", "content": "Divers find bell", "date": "25/07/2021", "user": "ash"},
    {"payload": {"id": "8", "title": "Choir wins", "selftext": "again", "score": 30}},
    {"body": "Cinema closes", "source": "Twitter for iPhone", "date": "05/07/2021"},
]


@pytest.mark.parametrize("before", [3, 1001])
def test_records_of_other_shapes_are_read_within_the_sample_and_after_it(before):
    read = summarized(json_lines([*[MIXED[0]] * before, MIXED[1], MIXED[3]]))
    assert read.values("id", "text", "weight")[-2:] == [
        ("7", "Cheese & wine fair", 9),
        ("8", "Choir wins\n\nagain", 30),
    ]


def test_on_a_topic_no_earlier_record_changes_how_a_later_one_is_read():
    def last(*records):
        reader = Reader(Reading(), SILENT)
        return repr([reader.read(record) for record in records][-1])

    for records in permutations(MIXED, 3):
        assert last(*records) == last(records[-1])
