"""--mute and --board in one process."""

import json

import pandas as pd
import pytest

from sievestream import Summarizer
from stack import cli, write_lines

POSTS = [
    {"id": "a", "source": "ap", "text": "Wildfire closes the coast road"},
    {"id": "b", "source": "@Desk", "text": "Flood warning for the valley"},
    {"id": "c", "source": "bbc", "text": "Rail strike after FLOOD damage"},
    {"id": "d", "source": "DESK", "text": "Comet seen tonight"},
    {"id": "e", "source": "desks", "text": "Free  coins by rail"},
]
BOARDS = {"climate": ["wildfire", "flood"], "work": "rail strike,,wages"}


def shown(summarizer):
    return {one.group: "".join(sorted(p.id for p in one.items)) for one in summarizer.summaries()}


def fed(records=POSTS, **options):
    summarizer = Summarizer(**options)
    summarizer.extend(records)
    return summarizer


@pytest.mark.parametrize("records", [POSTS, pd.DataFrame(POSTS)], ids=["items", "frame"])
@pytest.mark.parametrize("options", [{}, {"objective": "stories"}, {"algorithm": "greedy"}])
def test_muted_sources_and_words_are_skipped(records, options):
    summarizer = fed(records, mute="@desk,free coins", **options)
    assert shown(summarizer) == {None: "ac"}
    assert summarizer.summary().stats.skipped == 3


def test_a_post_on_two_boards_is_seen_once_and_one_on_none_is_skipped():
    summarizer = fed(board=BOARDS)
    assert shown(summarizer) == {"climate": "abc", "work": "c"}
    stats = summarizer.summary("work").stats
    assert (stats.seen, stats.skipped) == (5, 2)


def test_an_edit_moves_a_post_by_its_new_words_and_a_deletion_reaches_every_board():
    summarizer = fed(board=BOARDS)
    summarizer.add({"id": "a", "text": "Wages rise", "edited_at": "2021-01-01T00:00:00Z"})
    assert shown(summarizer) == {"climate": "bc", "work": "ac"}
    summarizer.add({"id": "c", "deleted": True})
    assert shown(summarizer) == {"climate": "b", "work": "a"}


def test_the_variable_parts_boards_at_semicolons_and_not_at_spaces(tmp_path):
    write_lines(path := tmp_path / "posts.jsonl", POSTS)
    env = {"SIEVESTREAM_BOARD": "at work=rail strike, wages; sky=comet;"}
    summaries = map(json.loads, cli("summarize", path, "--json", env=env).stdout.splitlines())
    found = {one["group"]: [pick["id"] for pick in one["items"]] for one in summaries}
    assert found == {"at work": ["c"], "sky": ["d"]}


def test_a_saved_summarizer_loads_with_another_k_mute_and_boards(tmp_path):
    fed(board=BOARDS).save(path := tmp_path / "saved")
    changed = Summarizer.load(path, k=5, mute="@desk", board={"climate": "flood"})
    assert (shown(changed), changed.summary().k) == ({"climate": "c"}, 5)
    with pytest.raises(ValueError, match="can change, and not epsilon"):
        Summarizer.load(path, epsilon=0.2)
    with pytest.raises(ValueError, match="from some boards to others"):
        Summarizer.load(path, board={})
