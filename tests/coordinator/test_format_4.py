"""Format 4 wrote fixtures/state-4.json and saved-4.bin for `POSTS`. Never rewrite them.

Each state has the summary that was published last. It adds the counts of `stories` to format 3.
"""

import json
from collections import Counter
from pathlib import Path

import pytest

from cluster import Cluster
from made_up_stories import posts_about
from reference import at, deletion
from sievestream import Summarizer

FIXTURES = Path(__file__).parents[1] / "fixtures"
OPTIONS = {"objective": "stories", "k": 2}
SAMPLES = {"whole": 100, "sampled": 20}
POSTS = posts_about(ferry=16, bridge=10, comet=5)
LATER = [
    post | {"id": f"{post['id']}b", "created_at": at(60)} for post in posts_about(ferry=3, bridge=2)
]


def opened(name):
    state = json.loads((FIXTURES / "state-4.json").read_text())[name]
    cluster = Cluster(sample=SAMPLES[name], **OPTIONS)
    cluster.stored = {key: bytes.fromhex(value) for key, value in state["stored"].items()}
    cluster.restart()
    return cluster, state["summary"]


def counts(summary):
    return {pick.story: pick.posts for pick in summary.items}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_stored_state_shows_its_stories_with_their_labels_and_counts(name):
    cluster, old = opened(name)
    summary = cluster.settle(4).model_dump(mode="json")
    assert (summary["posts"], summary["estimated"]) == (old["posts"], name == "sampled")
    for pick, old_pick in zip(summary["items"], old["items"], strict=True):
        assert pick.items() >= old_pick.items()


def test_stored_stories_count_on_and_keep_the_time_that_they_entered():
    cluster, old = opened("whole")
    ferry, bridge = (pick["story"] for pick in old["items"])
    cluster.publish("wire", *POSTS, *LATER, deletion("bridge-0"))
    summary = cluster.settle(4)
    assert (summary.posts, counts(summary)) == (35, {ferry: 19, bridge: 11})
    entered = [pick["entered_at"] for pick in summary.model_dump(mode="json")["items"]]
    assert entered == [pick["entered_at"] for pick in old["items"]]


def test_a_saved_file_assigns_its_posts_as_it_counted_them_and_counts_on():
    summarizer = Summarizer.load(FIXTURES / "saved-4.bin")
    ferry, bridge = "s23ca70924e6411fe", "se81030266e7d005b"
    assert counts(summarizer.summary()) == {ferry: 16, bridge: 10}
    assert Counter(summarizer.assign(POSTS)) == {ferry: 16, bridge: 10, None: 5}
    summarizer.extend(LATER)
    summary = summarizer.summary()
    assert (summary.posts, counts(summary)) == (36, {ferry: 19, bridge: 12})
