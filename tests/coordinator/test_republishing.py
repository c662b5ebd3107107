"""Summaries that are published again, and what is stored of each publication."""

from itertools import count, islice

import pytest
from msgspec import msgpack

from cluster import Cluster
from reference import additive, at
from sievestream.coordinator.machine import Coordinator
from sievestream.coordinator.publishing import Republishing
from sievestream.demo.feed.news import made_up_news

_CHANGING = {"sequence", "entered", "left", "stats"}


def rooms(size):
    cluster = Cluster(k=2, group_by="room")
    posts = (additive(f"p{n}", 1) | {"room": f"r{n}", "created_at": at(n)} for n in range(size))
    cluster.publish("wire", *posts)
    cluster.settle(6)
    return cluster, Republishing(cluster.coordinator.state, cluster.coordinator.builder)


def test_every_open_summary_comes_again_unchanged_a_few_at_a_time_and_the_newest_last():
    cluster, republishing = rooms(250)
    before = {one.group: one.model_dump(exclude=_CHANGING) for one in cluster.published}
    oldest, earlier, steps = republishing.oldest, len(cluster.published), []
    republishing.begin()
    for now in count():
        if not republishing.is_due(now):
            break
        steps.append(republishing.step(now))
        assert not republishing.is_due(now)
        cluster.apply(steps[-1])
    again = cluster.published[earlier:]
    assert {one.group: one.model_dump(exclude=_CHANGING) for one in again} == before
    assert not any(one.entered or one.left for one in again)
    assert [step.summaries[-1].group for step in steps] == ["r249"] * 3
    assert republishing.oldest == again[0].sequence > oldest

    known = cluster.coordinator.state.published
    cluster.restart()
    sequences = [one.sequence for one in cluster.published]
    assert sequences == sorted(set(sequences))
    assert cluster.coordinator.state.published[0, "r0"] == known[0, "r0"]


def test_one_that_was_published_meanwhile_is_not_repeated():
    cluster, republishing = rooms(3)
    republishing.begin()
    cluster.publish("wire", additive("big", 9) | {"room": "r0", "created_at": at(0)})
    cluster.settle(4)
    assert [one.group for one in republishing.step(0).summaries] == ["r1", "r2"]


@pytest.mark.parametrize("objective", ["keywords", "stories"])
def test_a_board_and_an_edition_do_not_repeat_what_the_items_say(objective):
    cluster = Cluster(k=5, objective=objective)
    news = islice(made_up_news(start=1.6e9, interval=60), 300)
    cluster.publish("wire", *(post | {"id": f"post-{n}"} for n, post in enumerate(news)))
    last, known = cluster.settle(), cluster.coordinator.state.published[0]
    assert len(last.items) == 5
    assert not any(pick.text.encode() in cluster.stored["board/0"] for pick in last.items)
    assert "weights" not in msgpack.decode(cluster.stored["edition/0"])
    if objective == "keywords":
        assert b"post-" not in msgpack.encode(msgpack.decode(cluster.stored["board/0"])["sieves"])
    state = Coordinator(cluster.coordinator.state.selector, cluster.stored).state
    assert state.published[0] == known
    assert state.by_key[0].picks()[0] == last.items
