"""A summary in a terminal. All the data is made up."""

import re
import subprocess

import pytest

from made_up_stories import posts_about
from sievestream import Summarizer
from sievestream.cli.display import Tables
from stack import clean_env, cli, write_lines


def stories(counts, posts, *, k=3, estimated=False):
    summarizer = Summarizer(objective="stories", k=k)
    summarizer.extend(posts_about(ferry=9, bridge=6, comet=3))
    summary = summarizer.summary()
    items = [
        pick.model_copy(update={"posts": count, "label": f"label {rank}"})
        for rank, (pick, count) in enumerate(zip(summary.items, counts, strict=True), 1)
    ]
    return summary.model_copy(update={"items": items, "posts": posts, "estimated": estimated})


def lines(summary, **more):
    table = Tables(grouped=False).table(summary, **more)
    return [" ".join(line.split()) for line in table.splitlines()]


def test_exact_counts_are_shown_exactly_with_their_shares_and_the_rest():
    assert lines(stories([1149, 114, 2], 2000), rows=9)[:-1] == [
        "3 stories in 2,000 posts",
        "# posts share story",
        "1 1,149 57% label 1",
        "2 114 6% label 2",
        "3 2 <1% label 3",
        "735 37% in none of these stories",
    ]


def test_an_overview_keeps_each_count_beside_its_group():
    counts = {"en": 0, "pt": 70}
    groups = [stories([0, 0, 0], n).model_copy(update={"group": g}) for g, n in counts.items()]
    rows = Tables(grouped=True).overview(groups, title=None, rows=9).splitlines()[2:-1]
    assert [row.split()[:3] for row in rows] == [["en", "3", "0"], ["pt", "3", "70"]]


def test_estimates_say_so_and_never_leave_fewer_than_no_posts():
    shown = lines(stories([1149, 114, 2], 1260, estimated=True), rows=9)
    assert shown[0] == "3 stories in about 1,300 posts"
    assert shown[2] == "1 about 1,100 91% label 1"
    assert shown[5] == "about 0 0% in none of these stories"


def test_a_short_screen_still_accounts_for_every_post():
    assert lines(stories([50, 20, 10], 100), rows=3)[2:-1] == [
        "1 50 50% label 1",
        "30 30% in 2 more stories",
        "20 20% in none of these stories",
    ]


def test_fewer_stories_than_were_asked_for_is_said():
    assert "fewer than the 20 asked for" in lines(stories([9, 6, 3], 18, k=20))[0]


def test_a_record_with_no_counts_of_posts_shows_its_estimates_and_no_share():
    shown = lines(stories([None] * 3, None, estimated=None), rows=9)
    assert shown[:3] == ["3 stories", "# posts story", "1 about 9 label 1"]
    assert len(shown) == 6


@pytest.mark.parametrize("objective", ["keywords", "stories"])
def test_only_columns_that_say_something_are_shown(tmp_path, objective):
    def shown(*posts):
        path = write_lines(tmp_path / "wire.jsonl", posts)
        return cli("summarize", path, "--objective", objective).stdout

    dam, ferry = {"text": "Dam opens"}, {"text": "Ferry strike ends"}
    assert not re.search("weight|UTC|wire", shown(dam, ferry))
    full = shown(dam | {"retweets": 77, "created_at": "2021-07-05", "source": "quay"}, ferry)
    assert all(text in full for text in ("weight", "77", "2021-07-05 00:00", "quay"))


@pytest.mark.parametrize("columns", [40, 80, 200])
@pytest.mark.parametrize("objective", ["keywords", "stories"])
def test_a_pipe_is_as_wide_as_columns_says(tmp_path, columns, objective):
    posts = [
        post | {"text": f"{post['text']} " * 5, "retweets": 40}
        for post in posts_about(ferry=5, bridge=4)
    ]
    path, env = write_lines(tmp_path / "wire.jsonl", posts), {"COLUMNS": str(columns)}
    output = cli("summarize", path, "--objective", objective, env=env).stdout
    assert columns - 15 < max(map(len, output.splitlines())) <= columns


@pytest.mark.parametrize(
    ("name", "flags", "env"),
    [
        ("it's $HOME  *.csv", ["--objective=keywords", "--plain"], {}),
        ("-new\nline\x1b.csv", ["--algorithm", "sieve++"], {}),
        ("posts.csv", [], {"SIEVESTREAM_PLAIN": "on", "SIEVESTREAM_OBJECTIVE": "keywords"}),
    ],
)
def test_a_file_with_no_counts_ends_with_a_command_for_stories(tmp_path, name, flags, env):
    (tmp_path / name).write_text("what was said,n\nFerry strike ends,a\nDam opens,b\nDam shut,c\n")
    given = "--k", 2, "--field", "text=what was said", *flags, "--", name
    said = cli("summarize", *given, cwd=tmp_path, env=env).stderr
    assert "\x1b" not in said
    shell = ["bash", "-c", said.splitlines()[-1]]
    pasted = subprocess.run(shell, cwd=tmp_path, env=clean_env(env), capture_output=True, text=True)
    assert pasted.stdout.startswith("2 stories"), pasted.stderr
    assert "--objective stories" not in pasted.stderr


def test_the_command_for_stories_asks_for_the_same_outputs(tmp_path):
    given = "summarize", "-", "--json", "--html", "page.html"
    said = cli(*given, input='{"text": "Dam opens"}', cwd=tmp_path).stderr
    assert said.endswith("summarize - --json --html page.html --objective stories\n")


def test_the_command_for_stories_says_when_it_needs_a_pipe_and_counts_need_none():
    said = cli("summarize", "-", input='{"text": "Dam opens"}').stderr
    assert "pipe the same posts into:" in said
    assert said.endswith("summarize - --objective stories\n")
    assert "stories" not in cli("summarize", "-", input='{"text": "Dam", "retweets": 4}').stderr
