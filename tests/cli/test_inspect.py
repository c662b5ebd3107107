import gzip
import json
import shlex
import sqlite3
import subprocess
import zipfile
from contextlib import closing

import pytest
from click.testing import CliRunner
from confluent_kafka import Producer

from made_up_formats import FILES, POSTS, jetstream, lines, status, v1
from sievestream.cli.main import sievestream
from sievestream.model.controls import CONTROLS
from sievestream.model.errors import SievestreamError
from summarize_command import summarized

UNLISTED = [
    {
        "ref": f"p{n}",
        "wann": f"{13 + n % 9}/07/2021 08:{n:02}",
        "said": f"The ferry &amp; the bus stop at pier{n} today",
        "ownerUsername": f"desk{n % 3}",
        "num_points": n * n,
    }
    for n in range(30)
]
SPANISH = "El tren de la mañana no llega a la estación porque hay una huelga en el puerto"
KINDS = FILES | {
    "unlisted.jsonl": lines(UNLISTED),
    "spread.csv": "date,time,timezone,tweet\n2021-07-05,08:00:00,+0200,Ferry strike ends\n",
    "titles.csv": "created,title,selftext,score\n1625472000,Dam opens,<p>At last</p>,7\n",
    "spanish.csv": ("date;mensaje\n" + f"25/07/2021;{SPANISH}\n" * 9).encode("cp1252"),
    "chat.txt": "13/07/2021, 08:00 - Desk: Dam opens\n13/07/2021, 08:01 - Pier: Ferry leaves\n",
    "feed.json": json.dumps(
        {"title": "Desk", "items": [{"title": "Dam", "body": "It opens", "date": "2021-07-05"}]}
    ),
    "lines.txt": "The ferry strike ends today\nThe bridge reopens after the flood\n",
}


def run(*arguments, **more):
    arguments = ["inspect", *map(str, arguments)]
    return CliRunner().invoke(sievestream, arguments, catch_exceptions=False, **more).stdout


def inspected(*arguments, **more):
    return json.loads(run(*arguments, "--json", **more))


@pytest.fixture
def file(tmp_path):
    def write(data, name="posts"):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", KINDS)
def test_summarize_with_the_printed_flags_gives_the_same_items(name, file):
    path = file(KINDS[name], name)
    found = inspected(path)
    assert found["differing_with_flags"] == 0
    assert found["flags"] or found["formats"]
    if found["flags"]:
        assert shlex.split(run(path).strip().splitlines()[-1]) == found["flags"]

    def picks(*flags):
        read = summarized(KINDS[name], *flags, name=name)
        for item in read.items:
            item["id"] = item["id"].rpartition("/")[2]
            item["created_at"] = found["items"][0]["created_at"] and item["created_at"]
        return read.items

    assert picks(*found["flags"]) == picks() != []


def test_it_shows_each_path_with_its_reason_and_how_values_are_parsed(file):
    found = inspected(file(lines(UNLISTED)))
    assert found["fields"]["text"]["paths"] == ["said"]
    assert "prose" in found["fields"]["text"]["why"]
    assert found["items"][1]["text"] == "The ferry & the bus stop at pier1 today"
    assert found["items"][1]["created_at"] == "2021-07-14T08:01:00Z"
    assert {"created_at=wann", "score=num_points", "dmy"} <= set(found["flags"])
    assert "cp1252" in inspected(file(KINDS["spanish.csv"]))["flags"]


def test_a_fallback_is_printed_after_its_path(file):
    both = "full_text,text\nDam opens at last,Dam opens\n,Ferry leaves\n"
    assert "text=full_text|text" in inspected(file(both))["flags"]


def test_a_value_that_starts_with_a_dash_is_taken_back(file):
    path = file("date,body\n2021-07-05 08:00,Dam opens\n")
    found = inspected(path, "--timezone=-05:00")
    assert inspected(path, *found["flags"])["items"][0]["created_at"] == "2021-07-05T13:00:00Z"


def test_a_time_spread_over_columns_is_named_by_its_day(file):
    found = inspected(file(KINDS["spread.csv"]))
    assert found["items"][0]["created_at"] == "2021-07-05T06:00:00Z"
    assert "created_at=date" in found["flags"]
    assert found["differing_with_flags"] == 0


@pytest.mark.parametrize(
    ("shape", "name"), [(v1, "x"), (status, "mastodon"), (jetstream, "bluesky")]
)
def test_a_network_is_named(shape, name, file):
    assert inspected(file(lines(map(shape, POSTS))))["formats"] == {name: len(POSTS)}


def test_only_the_start_of_a_file_with_retweets_is_read(file):
    rows = "".join(f"{n},RT @desk: The ferry leaves pier{n} today\n" for n in range(100_000))
    cut_short = gzip.compress(f"tweet_id,full_text\n{rows}".encode(), 1)[:-100]
    assert inspected(file(cut_short))["sample"]["records"] == 1000


def test_standard_input_is_inspected_as_a_file_is(file):
    piped = inspected("-", input=lines(UNLISTED))
    assert (piped["input"], piped["differing_with_flags"]) == ("stdin", 0)
    assert piped["flags"] == inspected(file(lines(UNLISTED)))["flags"]


def test_each_part_has_its_own_flags_and_says_if_they_do_not_suit_the_others(tmp_path):
    with closing(sqlite3.connect(tmp_path / "db")) as database:
        database.executescript(
            "create table posts (body); insert into posts values ('Dam opens');"
            "create table replies (message); insert into replies values ('At last');"
        )
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("a.csv", "body\nDam opens\n")
        archive.writestr("b.csv", "message\nAt last\n")
    for name in "db", "all.zip":
        first, second = map(json.loads, run(tmp_path / name, "--json").splitlines())
        assert "text=body" in first["flags"]
        assert "text=message" in second["flags"]
        assert "other parts" in first["warnings"][-1]


def test_names_and_texts_reach_neither_the_terminal_nor_the_shell(file):
    name = "it's $(exit)\x1b[2J\n  said"
    path = file(lines({name: post["said"] + "\x1b[31m\u202e"} for post in UNLISTED))
    printed = run(path, color=True).strip().split("\n")
    assert not any(map(CONTROLS.search, [*printed, run(path, "--json").strip()]))
    words = subprocess.check_output(["bash", "-c", f"printf '%s\\0' {printed[-1]}"], text=True)
    assert words.split("\0")[:-1] == inspected(path)["flags"]
    assert f"text={name}" in words


def test_with_the_flags_for_a_topic_the_service_reads_what_it_rejected(stack):
    topic = f"{stack.name}.source.desk"
    with pytest.raises(SievestreamError, match="there is no topic"):
        run("--topic", topic, env=stack.env)
    stack.create("source.desk", partitions=3)
    with pytest.raises(SievestreamError, match="is empty"):
        run("--topic", topic, env=stack.env)
    producer = Producer(stack.config)
    for number, post in enumerate(UNLISTED):
        producer.produce(topic, json.dumps(post), partition=number % 2)
    assert producer.flush(30) == 0

    found = inspected("--topic", topic, env=stack.env)
    assert found["sample"]["records"] == found["differing_without_flags"] == 30
    assert found["differing_with_flags"] == 0
    groups = stack.admin.list_consumer_groups().result().valid
    assert not [group for group in groups if group.group_id.startswith(stack.name)]

    stack.run("all", "--k", 30, *found["flags"])
    stack.send("source.desk", {"unheard_of": "The dam opens at last"})
    picks = {item["id"]: item for item in stack.summary(seen=31)["items"]}
    for item in found["items"][1:]:
        fields = "text", "source", "created_at", "weight"
        assert [picks[item["id"]][name] for name in fields] == [item[name] for name in fields]
    [letter] = stack.records("dead-letters")
    assert f"sievestream inspect --topic {topic}" in dict(letter.headers())["reason"].decode()
    assert "--topic" not in summarized('{"id": 1}\n').said


def test_flags_that_would_not_make_a_worker_read_a_topic_alike_are_said_not_to(stack):
    stack.create("source.desk")
    stack.send("source.desk", *({"a|b": post["said"]} for post in UNLISTED))
    printed = run("--topic", f"{stack.name}.source.desk", env=stack.env)
    assert "do NOT repeat this reading for 30 of the 30 records" in printed


def test_a_missing_weight_is_said(tmp_path):
    (tmp_path / "posts.csv").write_text("text\nDam opens at last\n")
    result = CliRunner().invoke(sievestream, ["inspect", str(tmp_path / "posts.csv"), "--json"])
    assert json.loads(result.stdout)["fields"]["retweets"]["why"] == "all posts weigh 1"
