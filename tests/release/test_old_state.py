"""State that a release wrote to Apache Kafka opens whole, and the stream goes on."""

import json

import pytest

from reference import at, deletion, ids
from stack import eventually, item_ids

from .changelogs import changelog, last_summary, opened, put_on_kafka
from .comparing import (
    RELEASES,
    SINCE_0_2,
    assert_counted,
    assert_same,
    shown,
    story_names,
    story_sizes,
)


def of(releases, *names):
    return [f"{release}/{name}" for release in releases for name in names]


SIEVES = of(RELEASES, "defaults", "plain", "half-life", "windows", "deletions", "logdet")
SIEVES += of(SINCE_0_2, "edits", "groups", "groups-windows")
STORIES = of(SINCE_0_2, "stories", "stories-sampled", "stories-trending", "stories-windows")
STORIES += [*of(SINCE_0_2, "stories-edits"), "0.3.0/stories-vectors"]
WINDOWS = of(RELEASES, "windows")
EDITS = of(SINCE_0_2, "edits", "stories-edits")
DAY = 86400
SCOOP = {
    "id": "scoop",
    "created_at": at(3 * DAY - 60),
    "text": "Made-up comet lands",
    "retweets": 10**7,
    "vector": [50, 50, 50],
}
VOLCANO = [
    {"id": f"volcano-{n}", "source": f"wire{n}", "created_at": at(3 * DAY - 60)}
    | {"text": f"Volcano erupts and ash covers villages, {n + 100} flee"}
    for n in range(20)
]


@pytest.fixture
def state(request, recorded):
    release, name = request.param.split("/")
    return recorded(release, f"state-{name}")


def states(*names):
    return pytest.mark.parametrize("state", names, indirect=True)


def settled(cluster):
    return cluster.settle(4).model_dump(mode="json")


def assert_repeats(summary, state, but=()):
    """A coordinator that takes over repeats the summary, as a new record."""
    old = last_summary(state)
    assert_same(summary, old, but)
    assert summary["sequence"] > old["sequence"]
    if old["objective"] != "stories":
        assert summary["entered"] == summary["left"] == []


@states(*SIEVES, *STORIES)
def test_the_summary_is_the_one_that_the_release_published_last(state):
    assert_repeats(opened(state).coordinator.current().model_dump(mode="json"), state)


@states(*STORIES)
def test_stories_get_counts_and_keep_their_names_with_no_new_post(state):
    summary = settled(opened(state))
    assert_counted(summary)
    assert_same(summary, last_summary(state), but=["stats"])


@states(*SIEVES, *STORIES)
def test_only_what_lies_beyond_the_stored_position_is_counted(state):
    cluster = opened(state)
    [position] = [key for key in cluster.stored if key.startswith("position/")]
    is_stories = state["options"].get("objective") == "stories"
    news = VOLCANO if is_stories else [SCOOP]
    cluster.publish(position.removeprefix("position/"), *state["input"], *news)
    summary = cluster.settle(4)
    assert (summary.stats.seen, summary.stats.rejected) == (len(state["input"]) + len(news), 1)
    assert ids(summary) & {post["id"] for post in news}
    assert summary.sequence > last_summary(state)["sequence"]


@states(*SIEVES)
def test_a_deleted_item_is_replaced_as_well_as_the_release_replaced_it(state):
    cluster, old = opened(state), state["after_deleting_the_first_item"]
    first = last_summary(state)["items"][0]["id"]
    cluster.publish("ap", deletion(first))
    summary = cluster.settle(4)
    assert first not in ids(summary)
    assert len(summary.items) >= len(old["items"])
    assert summary.value >= 0.995 * old["value"]


@states(*STORIES)
def test_a_story_outlasts_the_post_that_was_shown_for_it(state):
    cluster = opened(state)
    first = last_summary(state)["items"][0]["id"]
    cluster.publish("ap", deletion(first))
    summary = settled(cluster)
    assert first not in shown(summary)
    assert_same(summary, state["after_deleting_the_first_item"], but=["stats"])


@states(*STORIES)
def test_every_post_of_the_sample_is_held_under_its_id(state):
    cluster = opened(state)
    keys = [key for key, value in dict(changelog(state)).items() if value]
    *others, last = [key.rpartition("/")[2] for key in keys if key.startswith("item/")]
    assert cluster.coordinator.current().stats.stored == len(others) + 1
    cluster.publish("ap", *map(deletion, others))
    assert cluster.settle(4).stats.stored == 1
    cluster.publish("ap", deletion(last))
    assert cluster.settle(4).stats.stored == 0


@states(*of(SINCE_0_2, "stories"))
def test_new_posts_join_a_stored_story_and_copies_do_not(state):
    cluster = opened(state)
    ferry = [post for post in state["input"] if post["id"].startswith("ferry")]
    cluster.publish("ap", *ferry, *(post | {"id": post["id"] + "b"} for post in ferry[:8]))
    summary = settled(cluster)
    assert summary["stats"]["stored"] == last_summary(state)["stats"]["stored"] + 8
    assert story_sizes(summary)["ferry"] == pytest.approx(len(ferry) + 8, abs=2)
    assert story_names(summary).items() >= story_names(last_summary(state)).items()


@states("0.3.0/stories", "0.3.0/stories-windows")
def test_a_new_story_takes_no_name_of_the_release_and_the_others_keep_theirs(state):
    cluster, old = opened(state), last_summary(state)
    cluster.publish("ap", *VOLCANO)
    names = {item["id"].partition("-")[0]: item["story"] for item in settled(cluster)["items"]}
    assert names.pop("volcano") not in {item["story"] for item in old["items"]}
    assert names["ferry"] == story_names(old)["ferry"]
    assert all(names.get(story, name) == name for story, name in story_names(old).items())


@states(*SIEVES, *STORIES)
def test_what_is_stored_on_top_of_it_opens_again(state):
    cluster = opened(state)
    cluster.publish("ap", SCOOP)
    before = cluster.settle(4)
    cluster.restart()
    after = cluster.coordinator.current()
    assert (after.items, after.stats.seen) == (before.items, before.stats.seen)


@states(*of(RELEASES, "deletions"), *EDITS)
def test_ids_that_were_deleted_stay_out(state):
    cluster = opened(state)
    before = cluster.coordinator.current()
    first, second = [record["id"] for record in state["input"] if record.get("deleted")]
    cluster.publish("ap", SCOOP | {"id": first}, SCOOP | {"id": second})
    summary = cluster.settle(4)
    assert summary.stats.seen == len(state["input"]) + 2
    assert (ids(summary), summary.stats.stored) == (ids(before), before.stats.stored)


@states(*EDITS)
def test_an_edit_outlasts_the_first_text_and_an_earlier_edit(state):
    """A story shows four of its posts, so the edited one's story is cut to four."""
    cluster = opened(state)
    [edit] = [record for record in state["input"] if "edited_at" in record]
    earlier = next(record for record in state["input"] if record["id"] == edit["id"])
    cluster.publish("ap", earlier, earlier | {"edited_at": at(DAY)})
    cluster.publish("ap", *(deletion(f"morning-{n}") for n in range(4, 12)))
    assert shown(settled(cluster))[edit["id"]] == edit["text"]


@states(*EDITS)
def test_a_withdrawn_source_has_only_its_later_posts(state):
    cluster = opened(state)
    *earlier, withdrawal, later = state["input"]
    source = withdrawal["deleted_source"]
    withdrawn = [post for post in earlier if post.get("source") == source]
    stored = cluster.coordinator.current().stats.stored
    assert shown(settled(cluster)).keys().isdisjoint(post["id"] for post in withdrawn)
    cluster.publish("ap", *(post | {"sent_at": 1} for post in withdrawn))
    assert cluster.settle(4).stats.stored == stored
    cluster.publish("ap", deletion(later["id"]))
    assert cluster.settle(4).stats.stored == stored - 1


@states(*WINDOWS, *of(SINCE_0_2, "groups-windows", "stories-windows"))
def test_a_closed_window_stays_closed(state):
    cluster = opened(state)
    cluster.publish("ap", SCOOP | {"created_at": at(0)})
    assert cluster.settle(4).stats.late == last_summary(state)["stats"]["late"] + 1
    assert not [summary for summary in cluster.published if summary.window.start.day == 1]


@states(*WINDOWS, *of(SINCE_0_2, "groups", "groups-windows"))
def test_every_open_window_and_group_keeps_its_items(state):
    for old in state["summaries"].values():
        if old["window"] and old["window"]["final"]:
            continue
        cluster = opened(state)
        cluster.publish("ap", SCOOP | {"created_at": old["as_of"], "source": old.get("group")})
        cluster.settle(4)
        [summary] = [summary for summary in cluster.published if summary.entered]
        assert (summary.entered, len(summary.left)) == (["scoop"], 1)
        assert {*ids(summary), *summary.left} == {*item_ids(old), "scoop"}


@states("0.1.0/deletions", "0.2.0/stories-edits")
def test_run_goes_on_from_the_changelog_of_the_release(state, stack):
    put_on_kafka(state, stack)
    node = stack.run("all", *state["flags"]).ready()
    assert_repeats(json.loads(node.get("/summary")[1]), state, but=["stats"])
    deleted = SCOOP | {"id": "never-sent", "text": "Made-up whale sings"}
    news = VOLCANO if state["options"].get("objective") == "stories" else [SCOOP]
    stack.send("source.wire", deleted, *news)
    stack.summary(seen=len(state["input"]) + len(news) + 1)
    eventually(lambda: item_ids(stack.summaries()[-1]) & {post["id"] for post in news})
    summary = stack.summaries()[-1]
    assert "never-sent" not in shown(summary)
    if news == [SCOOP]:
        assert item_ids(summary) - item_ids(last_summary(state)) == {"scoop"}
    else:
        assert summary["stats"]["stored"] == last_summary(state)["stats"]["stored"] + len(news)
