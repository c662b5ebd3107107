"""With --html or --assign, `summarize` counts every post. All the data is made up."""

import csv
import json
import sqlite3
from collections import Counter
from datetime import datetime
from random import Random

import pytest
from click.testing import CliRunner

from made_up_stories import STORIES, posts_about
from reference import at
from sievestream.cli.main import sievestream
from sievestream.model import limits
from stack import write_lines

HOUR = 3600


@pytest.fixture
def run(tmp_path):
    def run(records, *flags):
        path = write_lines(tmp_path / "posts.jsonl", records)
        arguments = ["summarize", path, "--objective", "stories", *flags]
        return CliRunner().invoke(sievestream, list(map(str, arguments)))

    return run


@pytest.fixture
def counted(run, tmp_path):
    """The summaries, and the rows of the CSV file."""

    def counted(records, *flags):
        result = run(records, "--json", "--assign", tmp_path / "out.csv", *flags)
        assert result.exit_code == 0, result.exception
        rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
        return list(map(json.loads, result.stdout.splitlines())), rows

    return counted


def sizes(summary, field="posts"):
    names = {words.split()[0]: name for name, words in STORIES.items()}
    return {names[pick["text"].split()[0]]: pick[field] for pick in summary["items"]}


def test_counts_are_exact_beyond_the_sample_and_agree_with_the_csv(counted):
    posts = posts_about(ferry=3011, bridge=1507, comet=203)
    [summary], rows = counted(posts, "--sample", 100, "--k", 2)
    assert (summary["posts"], summary["estimated"]) == (4721, False)
    assert sizes(summary) == sizes(summary, "similar") == {"ferry": 3011, "bridge": 1507}
    assert [sum(pick["activity"]["posts"]) for pick in summary["items"]] == [3011, 1507]
    stories = {pick["story"]: pick["posts"] for pick in summary["items"]}
    assert Counter(row["story"] for row in rows) == stories | {"": 203}


def test_a_report_alone_has_the_exact_counts_and_so_has_the_terminal(run, tmp_path):
    result = run(posts_about(ferry=311, bridge=157), "--sample", 50, "--html", tmp_path / "r.html")
    assert "2 stories in 468 posts" in result.stdout
    assert "about" not in result.stdout
    page = (tmp_path / "r.html").read_text()
    assert all(f'"posts":{count},' in page for count in (468, 311, 157))


def test_each_window_and_group_has_its_own_counts(counted):
    places = [(hour, team) for hour in (0, 1) for team in "ab"]
    posts = [
        post | {"id": f"{post['id']}/{n}", "created_at": at(hour * HOUR), "team": team}
        for n, (hour, team) in enumerate(places)
        for post in posts_about(ferry=101 + n, bridge=71 - n)
    ]
    summaries, _ = counted(posts, "--sample", 40, "--window", "1h", "--group-by", "team")
    assert list(map(sizes, summaries)) == [{"ferry": 101 + n, "bridge": 71 - n} for n in range(4)]
    assert [summary["posts"] for summary in summaries] == [172] * 4


def test_groups_beyond_the_limit_are_counted_in_the_one_that_they_share(counted, monkeypatch):
    monkeypatch.setattr(limits, "GROUPS", 2)
    posts = [post | {"team": f"t{n % 5}"} for n, post in enumerate(posts_about(ferry=50))]
    summaries, rows = counted(posts, "--group-by", "team")
    assert {one["group"]: one["posts"] for one in summaries} == {"t0": 10, "t1": 10, "(other)": 30}
    assert sorted(Counter(row["story"] for row in rows).values()) == [10, 10, 30]


def test_a_half_life_ages_similar_and_activity_but_not_posts(counted):
    posts = posts_about(ferry=800)
    posts = [post | {"created_at": at(n % 4 * HOUR)} for n, post in enumerate(posts)]
    [summary], _ = counted(posts, "--sample", 50, "--half-life", "1h")
    [pick] = summary["items"]
    assert (pick["posts"], pick["similar"]) == (800, 25 + 50 + 100 + 200)
    assert [bar for bar in pick["activity"]["posts"] if bar] == [25, 50, 100, 200]
    assert datetime.fromisoformat(pick["activity"]["start"]) == datetime.fromisoformat(at(0))


def test_a_post_counts_once_as_last_edited_and_not_at_all_once_deleted(counted):
    posts = posts_about(ferry=140, bridge=70)
    edit = {"id": "ferry-1", "text": STORIES["bridge"], "edited_at": at(9), "created_at": at(0)}
    changes = [
        edit,
        edit | {"text": STORIES["comet"], "edited_at": at(5)},
        {"id": "ferry-2", "deleted": True},
        {"deleted_source": "desk0"},
        {"id": "new", "source": "desk0", "text": STORIES["ferry"], "created_at": at(0)},
    ]
    [summary], rows = counted([*posts, *posts[:50], *changes], "--sample", 60)
    assert (summary["posts"], sizes(summary)) == (180, {"ferry": 119, "bridge": 61})
    assert len(rows) == 263
    for pick in summary["items"]:
        assert len({row["id"] for row in rows if row["story"] == pick["story"]}) == pick["posts"]
    assert {row["story"] for row in rows if row["id"] in ("ferry-2", "ferry-7")} == {""}


def changes(random):
    """Copies, edits, deletions and withdrawals of a few ids, in any order."""
    for _ in range(60):
        record = {"id": f"p{random.randrange(25)}"}
        version = {"edited_at": at(3 * HOUR + random.randrange(1000))}
        if random.random() < 0.02:
            yield {"deleted_source": f"s{record['id'][-1]}"}
        elif random.random() < 0.1:
            yield record | {"deleted": True} | random.choice([{}, version])
        else:
            time = at(int(record["id"][1:]) % 3 * HOUR)
            record |= {"source": f"s{record['id'][-1]}", "team": random.choice("ab")}
            record |= {"text": random.choice(list(STORIES.values())), "created_at": time}
            yield record | random.choice([{}, {}, version])


@pytest.mark.parametrize("flags", [[], ["--window", "1h"], ["--group-by", "team"]])
@pytest.mark.parametrize("seed", range(10))
def test_it_counts_the_posts_that_a_sample_with_room_holds(counted, flags, seed):
    summaries, _ = counted(list(changes(Random(seed))), *flags)
    assert sum(one["posts"] for one in summaries) == summaries[0]["stats"]["stored"]


def test_a_stream_with_no_post_left_counts_none(counted):
    [summary], _ = counted([{"id": 1, "text": "Dam opens"}, {"id": 1, "deleted": True}])
    assert (summary["posts"], summary["items"]) == (0, [])


def test_a_full_disk_is_named(run, tmp_path, monkeypatch):
    def connect(name, connect=sqlite3.connect):
        database = connect(name)
        database.execute("pragma max_page_count = 20")
        return database

    monkeypatch.setattr(sqlite3, "connect", connect)
    result = run(posts_about(ferry=2000), "--assign", tmp_path / "out.csv")
    assert "disk is full. Set TMPDIR" in str(result.exception)
