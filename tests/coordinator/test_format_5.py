"""Format 5 wrote fixtures/state-5.json and saved-5.bin for `POSTS`. Never rewrite them.

Each state has the summary that was published last. It adds the panes of --last to format 4.
"""

import json
from pathlib import Path

import pytest

from cluster import Cluster
from made_up_stories import posts_about
from reference import at
from sievestream import Summarizer

FIXTURES = Path(__file__).parents[1] / "fixtures"
OPTIONS = {"k": 2, "last": 120}


def posts_at(second, **stories):
    posts = posts_about(**stories)
    return [post | {"id": f"{post['id']}@{second}", "created_at": at(second)} for post in posts]


POSTS = posts_at(0, ferry=6, bridge=4) + posts_at(60, ferry=6, bridge=4)
LATER = posts_at(150, ferry=3, bridge=2)


def opened(objective):
    state = json.loads((FIXTURES / "state-5.json").read_text())[objective]
    cluster = Cluster(objective=objective, **OPTIONS)
    cluster.stored = {key: bytes.fromhex(value) for key, value in state["stored"].items()}
    cluster.restart()
    return cluster, state["summary"]


@pytest.mark.parametrize("objective", ["keywords", "stories"])
def test_a_stored_state_shows_its_picks_and_slides_on(objective):
    cluster, old = opened(objective)
    summary = cluster.settle(4).model_dump(mode="json")
    for pick, old_pick in zip(summary["items"], old["items"], strict=True):
        assert pick.items() >= old_pick.items()
    cluster.publish("wire", *POSTS, *LATER)
    picks = cluster.settle(4).items
    assert [pick.story for pick in picks] == [pick.get("story") for pick in old["items"]]
    assert not [pick for pick in picks if pick.id.endswith("@0")]


def test_a_saved_file_keeps_its_stories_names_as_it_slides_on():
    summarizer = Summarizer.load(FIXTURES / "saved-5.bin")
    ferry, bridge = "s713a22c9409b8691", "sa710eb41c0f84b02"
    assert {one.story: one.posts for one in summarizer.summary().items} == {ferry: 12, bridge: 8}
    summarizer.extend(LATER)
    assert {one.story: one.posts for one in summarizer.summary().items} == {ferry: 9, bridge: 6}
