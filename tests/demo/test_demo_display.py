"""What the demo prints of many groups, and on a screen."""

import json
import re
from itertools import islice

import click

from made_up_summaries import made_up
from sievestream import Summarizer
from sievestream.cli.demo_display import DemoDisplay
from sievestream.cli.display import Tables
from sievestream.demo.feed.news import made_up_news

NAMES = [*(f"desk{n}" for n in range(9)), "w" * 512, "[red]\x1b[2J", None]
UPDATES = [
    ("main", made_up(name, f"Post {n}").model_copy(update={"value": n + 1}))
    for n, name in enumerate(NAMES)
]


def printed(capsys, updates, *, as_json=False):
    display = DemoDisplay({"main": "Main"}, Tables(grouped=True), as_json=as_json)
    display.show(updates, once=True)
    return capsys.readouterr()


def test_it_ends_with_the_groups_of_the_highest_value_and_counts_the_others(capsys):
    out, err = printed(capsys, UPDATES)
    assert re.findall("^Group (.*): 1 item", out, re.MULTILINE) == [
        "with no value",
        '"[red]\ufffd[2J"',
        *(f'"{name}"' for name in NAMES[2:9]),
        f'"{"w" * 80}…"',
    ]
    assert "out of 12" in err


def test_json_has_every_group_that_has_not_expired(capsys):
    out, err = printed(capsys, [*UPDATES, ("main", made_up("desk3", None))], as_json=True)
    assert {json.loads(line)["group"] for line in out.splitlines()} == set(NAMES) - {"desk3"}
    assert not err


def test_its_screen_has_a_line_for_each_group(capsys, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    display = DemoDisplay({"main": "Main", "other": "Other"}, Tables(grouped=True), as_json=False)
    display.show(UPDATES, once=True)
    screen = click.unstyle(capsys.readouterr().out).partition("In short")[2]
    rows = [line.split() for line in screen.partition("12 groups\n")[2].splitlines()[1:3]]
    assert rows == [
        ["no", "value", "1", "12.0", "Post", "11"],
        ["[red]\ufffd[2J", "1", "11.0", "Post", "10"],
    ]


def test_a_terminal_ends_on_one_screen_with_the_stories_above_the_papers(capsys, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("LINES", "24")
    updates = []
    for objective in ("keywords", "stories"):
        summarizer = Summarizer(objective=objective)
        summarizer.extend(islice(made_up_news(start=1.6e9, interval=1), 300))
        updates.append((objective, summarizer.summary()))
    titles = {"stories": "Stories", "keywords": "The paper's"}
    DemoDisplay(titles, Tables(grouped=False), as_json=False).show(updates, once=True)
    screen = capsys.readouterr().out.partition("In short")[2]
    assert len(screen.splitlines()) < 24
    assert 0 < screen.index("Stories: 20 stories") < screen.index("The paper's: 20 items")
