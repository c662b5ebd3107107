"""The commands as the releases offered them. Later ones may add to this, and change nothing."""

import csv
import json
import os
import re
from datetime import datetime
from itertools import product

import pytest
from click.testing import CliRunner

import reference
from made_up_stories import STORIES, posts_about
from sievestream.cli.main import sievestream
from stack import cli, write_lines

from . import surface
from .comparing import RELEASES, SINCE_0_2, story_sizes

# The flags of 0.1.0, each with the default that its help states. These have an environment
# variable. Those of later releases are recorded in commands.json.
READING = {"--format": "auto", "--field": None, "--language": "en", "--date-order": None}
SHAPING = READING | {
    "--k": "20",
    "--epsilon": "0.1",
    "--objective": "keywords",
    "--alpha": "10",
    "--bandwidth": "1",
    "--buffer": "100",
    "--flush-fraction": "0.8",
    "--flush-after": "1s",
    "--steps-per-round": "1",
    "--half-life": None,
    "--window": None,
    "--grace": "1m",
    "--plain/--no-plain": None,
    "--seed": "0",
}
METHOD = {
    "--algorithm": "batch-sieve++",
    "--prune/--no-prune": None,
    "--deletions": "5",
    "--passes": "2",
    "--picks": "k",
}
PROCESS = {
    "--role": "all",
    "--data-dir": "the user's state folder",
    "--create-topics/--no-create-topics": None,
}
CLUSTER = {"--broker": "localhost:9092", "--kafka-config": None, "--name": "sievestream"}
SOURCES = {"--sources": "<name>.source.*"}
HTTP = {"--http": "127.0.0.1:6066"}
FILES = {"--encoding": "found from each"}
SETTINGS = {
    "demo": HTTP | SHAPING | FILES,
    "run": PROCESS | CLUSTER | SOURCES | HTTP | SHAPING,
    "topics": CLUSTER | SOURCES,
    "publish": CLUSTER | READING | FILES,
    "watch": CLUSTER,
    "summarize": SHAPING | METHOD | FILES,
}
# Each command line must still parse.
OTHERS = {
    "demo": "a.jsonl b.jsonl --once --json --rate 0.5",
    "run": "--quiet",
    "topics": "--dry-run",
    "publish": "a.jsonl b.jsonl --source wire --split --made-up --noise --rate 0.5",
    "watch": "--once --json --group es",
    "collect bluesky": "--stdout --demo --for 60s --lang en,pt --words ferry --http 127.0.0.1:1",
    "collect mastodon": "a.example --stdout --demo --tag news --token-file token.txt",
    "collect rss": "a.opml b.opml --stdout --demo --data-dir state",
    "summarize": "a.mp4 b.mp4 --json --contact-sheet out.png",
}
RUNS = ["defaults", "half-life", "windows", "logdet", "coverage"]
POST = {"id": 1, "text": "Ferry strike ends", "retweets": 40, "created_at": "2021-07-05"}


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in [name for name in os.environ if name.startswith("SIEVESTREAM_")]:
        monkeypatch.delenv(name)


def printed(*arguments, **more):
    result = CliRunner().invoke(sievestream, [*map(str, arguments)], catch_exceptions=False, **more)
    assert result.exit_code == 0, result.output
    return result.stdout


def summarize(*arguments, **more):
    lines = printed("summarize", "--json", *arguments, **more).splitlines()
    return [json.loads(line) for line in lines]


def flags_of(release, recorded):
    """By command and flag: the stated default, and the environment variable."""
    if release != "0.1.0":
        return recorded(release, "commands")

    def variable(flag):
        return "SIEVESTREAM_" + flag[2:].partition("/")[0].replace("-", "_").upper()

    return {
        command: {flag: [default, variable(flag)] for flag, default in flags.items()}
        for command, flags in SETTINGS.items()
    }


@pytest.mark.parametrize("release", RELEASES)
def test_every_setting_keeps_its_flag_its_default_and_its_variable(recorded, release):
    for command, flags in flags_of(release, recorded).items():
        found = surface.flags(command)
        for flag, (default, variable) in flags.items():
            assert found[flag][0] in ([default] if default else [None, "on", "off"]), flag
            assert variable in (None, found[flag][1]), flag


@pytest.mark.parametrize("command", OTHERS)
def test_every_other_flag_is_taken_and_is_off_unless_given(command):
    def parsed(*arguments):
        return surface.command(command).make_context(command, [*arguments]).params

    words = OTHERS[command].split()
    given, bare = parsed(*words), parsed(*[word for word in words if word.startswith(("a.", "b."))])
    changed = [bare[name] for name in given if given[name] != bare[name]]
    assert [bool(value) for value in changed] == [False] * OTHERS[command].count("--")


@pytest.mark.parametrize("release", RELEASES)
def test_help_and_version_answer(recorded, release):
    commands = [name.split() for name in flags_of(release, recorded)]
    assert {words[0] for words in commands} <= set(printed("-h").split())
    assert all("Usage:" in printed(*words, "--help") for words in commands)
    assert re.search(r"version \d+\.\d+", printed("--version"))


@pytest.mark.parametrize("choice", ["--plain", "--no-plain"])
def test_no_flag_means_the_stated_defaults(posts, choice):
    stated = [f"{f}={d}" for f, d in (SHAPING | METHOD).items() if d and f != "--picks"]
    off = ["--no-plain", "--prune", "--half-life=off", "--window=off"]
    [bare], [spelled] = summarize(posts, choice), summarize(posts, *stated, *off, choice)
    # The options travel to the worker, and 1.0 takes more bytes than 1.
    del bare["stats"]["bytes_sent"], spelled["stats"]["bytes_sent"]
    assert bare == spelled


def test_a_variable_sets_an_option_and_a_flag_wins(tmp_path):
    posts, env = write_lines(tmp_path / "wire.jsonl", [POST]), {"SIEVESTREAM_K": "3"}
    assert [summarize(posts, *flags, env=env)[0]["k"] for flags in ([], ["--k", 2])] == [3, 2]


def test_a_table_is_read_as_the_flags_say(tmp_path):
    table = tmp_path / "wire.csv"
    table.write_bytes("id,a,b,date\n7,El camión,12,05/07/2021\n".encode("cp1252"))
    flags = "--field text=a --field retweets=b --language es --date-order dmy --encoding cp1252"
    [item] = summarize(table, *flags.split())[0]["items"]
    assert (item["id"], item["source"], item["weight"]) == ("7", "wire", 12)
    assert (item["keywords"], item["created_at"]) == (["camión"], "2021-07-05T00:00:00Z")


def test_a_time_with_no_zone_is_in_the_zone_that_is_given(tmp_path):
    posts = write_lines(tmp_path / "wire.jsonl", [POST | {"created_at": "2021-07-05 12:00"}])
    [item] = summarize(posts, "--timezone", "Europe/Madrid")[0]["items"]
    assert item["created_at"] == "2021-07-05T10:00:00Z"


@pytest.mark.parametrize("flags", ["", "--sample 40", "--half-life 6h --trending"])
def test_stories_gives_one_pick_for_each_story(tmp_path, flags):
    posts = write_lines(tmp_path / "wire.jsonl", posts_about(ferry=30, bridge=20, comet=10))
    [summary] = summarize(posts, "--objective", "stories", "--k", 3, *flags.split())
    assert (story_sizes(summary).keys(), summary["upper_bound"]) == (STORIES.keys(), None)


def test_assign_writes_a_row_for_each_post_and_html_a_page(tmp_path):
    posts = posts_about(ferry=12, bridge=8)
    table, page = tmp_path / "stories.csv", tmp_path / "stories.html"
    flags = ["--objective", "stories", "--k", 2, "--assign", table, "--html", page]
    [summary] = summarize(write_lines(tmp_path / "wire.jsonl", posts), *flags)
    picks = {pick["id"].partition("-")[0]: pick for pick in summary["items"]}
    header, *rows = csv.reader(table.read_text("utf-8-sig").splitlines())
    assert header[:3] == ["id", "story", "label"]
    for row, post in zip(rows, posts, strict=True):
        pick = picks[post["id"].partition("-")[0]]
        assert row[:3] == [post["id"], pick["story"], pick["label"]]
    assert all(pick["text"] in page.read_text() for pick in picks.values())


@pytest.mark.parametrize(
    ("arguments", "status"),
    [("-", 0), ("missing.jsonl", 1), ("- --k 0", 2), ("--no-such-flag", 2)],
)
def test_the_exit_status_says_whose_fault_it_is(tmp_path, arguments, status):
    done = cli("summarize", "--json", *arguments.split(), cwd=tmp_path, input=json.dumps(POST))
    assert (done.returncode, len(done.stdout.splitlines())) == (status, 0 if status else 1)


def test_the_topics_keep_their_names_and_what_they_retain():
    lines = printed("topics", "--dry-run", "--broker", "127.0.0.1:1").splitlines()
    listed = {name: rest for name, *rest in map(str.split, lines)}
    assert "cleanup.policy=compact" in listed["sievestream.summaries"]
    assert "cleanup.policy=compact" in listed["sievestream.changelog"]
    assert "cleanup.policy=delete" in listed["sievestream.requests"]
    assert "cleanup.policy=delete" in listed["sievestream.replies"]
    assert "retention.ms=1209600000" in listed["sievestream.dead-letters"]


@pytest.mark.parametrize("release", RELEASES)
def test_plain_gives_the_picks_and_gains_that_the_release_printed(posts, recorded, release):
    [old] = recorded(release, "summarize")["plain"]["summaries"]
    [summary] = summarize(posts, "--plain")
    assert [item["id"] for item in summary["items"]] == [*old["items"]]
    assert [item["gain"] for item in summary["items"]] == pytest.approx([*old["items"].values()])
    assert summary["value"] == pytest.approx(old["value"])


@pytest.mark.parametrize(
    ("release", "name"), [*product(RELEASES, RUNS), *product(SINCE_0_2, ["groups"])]
)
def test_a_summary_is_worth_what_the_release_printed(posts, recorded, release, name):
    run = recorded(release, "summarize")[name]
    summaries = summarize(posts, *run["flags"])
    for summary, old in zip(summaries, run["summaries"], strict=True):
        assert all(summary[field] == old[field] for field in ("as_of", "objective", "k"))
        assert summary["group"] == old.get("group")
        assert (summary["window"] or {}).items() >= (old["window"] or {}).items()
        assert summary["upper_bound"] >= summary["value"] >= 0.995 * old["value"]
        assert summary["value"] == pytest.approx(worth(summary, name))
        assert summary["value"] == pytest.approx(sum(item["gain"] for item in summary["items"]))


def worth(summary, name):
    """By the definitions, so that a change of scale cannot pass for a better summary."""
    half_life = 6 * 3600 if name == "half-life" else None
    as_of = datetime.fromisoformat(summary["as_of"])
    posts = reference.standing(summary["items"], half_life, as_of)
    return reference.value(posts, summary["objective"])
