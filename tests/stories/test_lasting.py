"""Stories' names, labels, beginnings and activity, and how often they are chosen."""

import base64
import json
import pickle
from pathlib import Path

import pytest

from cluster import Cluster
from made_up_stories import STORIES, posts_about
from reference import at, deletion
from sievestream import Summarizer
from sievestream.model.item import Item
from sievestream.stories import choosing
from sievestream.stories.names import Names

FORMAT_2 = Path(__file__).parents[1] / "fixtures/state-2-stories.json"


def summarizer(*posts, k=3, **options):
    one = Summarizer(objective="stories", k=k, **options)
    one.extend(posts)
    return one


def names(summary):
    """By the made-up story that a pick's id begins with."""
    return {pick.id.partition("-")[0]: pick.story for pick in summary.items}


def later(posts, seconds):
    return [post | {"id": f"{post['id']}-{seconds}", "created_at": at(seconds)} for post in posts]


def test_a_name_lasts_through_new_posts_another_post_shown_and_saving():
    one = summarizer(*posts_about(ferry=12, bridge=8))
    before = one.summary()
    one = pickle.loads(pickle.dumps(one))
    one.extend([*later(posts_about(ferry=5, bridge=30), 60), deletion(before.items[0].id)])
    after = one.summary()
    assert before.items[0].id not in {pick.id for pick in after.items}
    assert names(after) == names(before)
    assert len(set(names(after).values())) == 2


def test_a_story_that_leaves_the_picks_comes_back_under_its_name():
    one = summarizer(*posts_about(ferry=6), k=1)
    first = names(one.summary())
    one.extend(posts_about(bridge=20))
    assert list(names(one.summary())) == ["bridge"]
    one = pickle.loads(pickle.dumps(one))
    one.extend(later(posts_about(ferry=60), 60))
    assert names(one.summary()) == first


def test_a_name_and_a_beginning_outlast_all_the_posts_in_the_sample():
    one = summarizer(*posts_about(ferry=10, bridge=10), sample=20, half_life=60)
    before = names(one.summary())
    one.extend(later(posts_about(ferry=10, comet=10), 9000))
    picks = {pick.story: pick for pick in one.summary().items}
    assert before["bridge"] not in picks
    assert picks[before["ferry"]].id.endswith("-9000")
    assert picks[before["ferry"]].since.isoformat() == at(0)


def test_a_name_lasts_through_a_restart():
    cluster = Cluster(objective="stories", k=2)
    cluster.publish("ap", *posts_about(ferry=9, bridge=5))
    before = names(cluster.settle())
    cluster.restart()
    cluster.publish("ap", *later(posts_about(bridge=20), 60))
    assert names(cluster.settle()) == before


def test_no_window_group_or_later_state_gives_a_name_to_another_story():
    posts = posts_about(ferry=4, bridge=4)
    one = summarizer(*posts, *later(posts, 3600), window="1h", group_by="source")
    found = [pick.story for summary in one.summaries() for pick in summary.items]
    for words in STORIES.values():
        found += names(summarizer({"id": "1", "text": words}).summary()).values()
    assert len(set(found)) == len(found) > 10


def test_when_two_stories_join_the_older_name_lives_and_when_they_part_each_has_its_own():
    known = Names()
    old = known.add([Item(i, "s", 0) for i in "ab"], now=0)
    young = known.add([Item(i, "s", 0) for i in "cdefg"], now=1)
    assert known.follow(dict.fromkeys("abcdefg", 7), {old.name, young.name}) == {7: old}
    old.members = list("abcdefg")
    parted = dict.fromkeys("ab", 1) | dict.fromkeys("cdefg", 2)
    assert known.follow(parted, {old.name}) == {1: old, 2: young}


def test_a_merge_keeps_the_older_name_of_a_story_that_both_parts_have():
    late = summarizer(*later(posts_about(ferry=9, comet=5), 60))
    early = summarizer(*posts_about(ferry=9, bridge=5))
    expected = names(late.summary()) | names(early.summary())
    assert names(late.merge(early).summary()) == expected


def test_the_stories_of_format_2_get_names():
    cluster = Cluster(objective="stories", k=2, sample=30)
    cluster.stored = {k: base64.b64decode(v) for k, v in json.loads(FORMAT_2.read_text()).items()}
    cluster.restart()
    first = names(cluster.published[-1])
    cluster.restart()
    assert names(cluster.coordinator.current()) == first
    assert len(set(first.values()) - {None}) == 2


def test_a_label_spells_its_words_as_the_posts_do():
    said = ["NASA delays Artemis again", "Crew waits as NASA delays Artemis", "NASA delays Artemis"]
    one = summarizer(*({"text": text, "source": text} for text in said), *posts_about(ferry=2))
    assert one.summary().items[0].label == "NASA delays Artemis"


@pytest.mark.parametrize("change", [{"deleted": True}, {"text": "comet", "edited_at": at(9)}])
def test_the_words_of_a_deleted_or_edited_post_leave_the_label_and_the_state_at_once(change):
    cluster = Cluster(objective="stories", k=1)
    cluster.publish("ap", {"id": "1", "text": "Zanzibar ferry", "created_at": at(0)})
    assert cluster.settle().items[0].label == "Zanzibar ferry"
    for _ in range(3):
        cluster.coordinator.choosing_took(100, cluster.now + 100)
    cluster.publish("ap", {"id": "1", "created_at": at(0)} | change)
    cluster.settle(3)
    assert "zanzibar" not in cluster.published[-1].model_dump_json().lower()
    assert not [key for key, value in cluster.stored.items() if b"anzibar" in value]


def test_a_label_loses_the_words_of_the_post_it_quotes_though_another_post_is_shown():
    cluster = Cluster(objective="stories", k=1)
    cluster.publish(
        "ap", {"id": "1", "text": "Ferry strike at Zanzibar harbour", "created_at": at(0)}
    )
    cluster.settle()
    lists = [post | {"text": post["text"].replace(" ", ", ")} for post in posts_about(ferry=9)]
    cluster.publish("ap", *lists)
    [before] = cluster.settle().items
    assert "Zanzibar" in before.label
    assert "1" not in {post.id for post in (before, *before.also)}
    for _ in range(3):
        cluster.coordinator.choosing_took(100, cluster.now + 100)
    cluster.publish("ap", deletion("1"))
    cluster.settle(3)
    [after] = cluster.published[-1].items
    assert (after.story, after.posts, sum(after.activity.posts)) == (before.story, 9, 9)
    assert cluster.published[-1].posts == 9
    assert after.label in " ".join(post.text for post in (after, *after.also))
    assert not [key for key, value in cluster.stored.items() if b"anzibar" in value]


def test_since_skips_a_stray_that_the_story_still_counts():
    posts = posts_about(ferry=4)
    burst = [post for seconds in (70_000, 70_060, 70_120) for post in later(posts, seconds)]
    [pick] = summarizer(posts[0], *burst).summary().items
    assert (pick.since.isoformat(), pick.posts) == (at(70_000), 13)


def test_a_slow_start_is_no_stray():
    posts = posts_about(ferry=98)
    [pick] = summarizer(*later(posts[:8], 0), *later(posts[8:], 180)).summary().items
    assert pick.since.isoformat() == at(0)


def test_entered_at_is_when_a_story_last_came_into_the_picks():
    one, entered = summarizer(k=1), []
    steps = [{"ferry": 6}, {"ferry": 2}, {"bridge": 30}, {"ferry": 90}]
    for minute, counts in enumerate(steps):
        one.extend(later(posts_about(**counts), 60 * minute))
        [pick] = one.summary().items
        entered.append(pick.entered_at.isoformat())
        one = pickle.loads(pickle.dumps(one))
    assert entered == [at(0), at(0), at(120), at(180)]


def test_posts_do_not_age_and_a_summary_counts_those_in_no_story_too():
    posts = posts_about(ferry=16, bridge=4) + later(posts_about(comet=1), 60)
    summary = summarizer(*posts, k=2, half_life=60).summary()
    counts = [(pick.posts, pick.similar, pick.sources) for pick in summary.items]
    assert counts == [(16, 8, 7), (4, 2, 4)]
    assert (summary.posts, summary.estimated) == (21, False)


def test_a_summarys_posts_are_those_of_its_window_and_an_estimate_beyond_the_sample():
    posts = posts_about(ferry=9) + later(posts_about(ferry=500, bridge=300), 3600)
    small, large = summarizer(*posts, window="1h", sample=200).summaries()
    assert (small.posts, small.estimated) == (9, False)
    assert (large.posts, large.estimated) == (pytest.approx(800, rel=0.2), True)


@pytest.mark.parametrize("sample", [500, 40])
def test_a_few_much_liked_posts_do_not_replace_stories(sample):
    texts = ["My cat wears a hat", "Best pancakes ever", "Grandma learns karate", "Sunset, wow"]
    liked = [{"text": text, "weight": 200_000, "created_at": at(0)} for text in texts]
    one = summarizer(*liked, *posts_about(ferry=60, bridge=40, comet=25), sample=sample)
    assert names(one.summary()).keys() == STORIES.keys()


def test_likes_order_stories_of_one_size():
    for liked in ("ferry", "bridge"):
        posts = posts_about(ferry=14, bridge=14)
        posts = [post | {"weight": 1 + 50 * post["id"].startswith(liked)} for post in posts]
        assert summarizer(*posts).summary().items[0].id.startswith(liked)


@pytest.mark.parametrize(("k", "errors", "warnings"), [(3, 0, 0), (4, 1, 0), (8, 2, 0), (12, 2, 1)])
def test_rare_errors_and_then_warnings_get_up_to_a_quarter_of_the_slots(k, errors, warnings):
    words = " ".join(STORIES.values()).split()
    lines = [
        f"INFO {' '.join(words[n : n + 4])} took {ms} ms" for n in range(14) for ms in range(9)
    ]
    lines += ["ERROR Disk 3 is unreadable", "ERROR Certificate for node 7 was revoked"]
    lines += ["WARN Clock drifts by 4 s", "WARN Only 2 spare fans remain"] * 2
    picks = summarizer(*({"text": line} for line in lines), k=k).summary().items
    levels = [pick.text.split()[0] for pick in picks]
    assert (len(picks), levels.count("ERROR"), levels.count("WARN")) == (k, errors, warnings)


def test_activity_counts_a_storys_posts_from_its_beginning():
    posts = posts_about(ferry=3)
    [pick] = summarizer(*posts, *later(posts[:2], 7200)).summary().items
    assert pick.since.isoformat() == pick.activity.start.isoformat() == at(0)
    assert (pick.activity.step, pick.activity.posts) == (900, [3, *[0] * 7, 2])


def test_the_state_lists_a_storys_posts():
    cluster = Cluster(objective="stories", k=2)
    cluster.publish("ap", *posts_about(ferry=130, bridge=5))
    ferry, bridge = cluster.settle().items
    cluster.restart()
    state = cluster.coordinator.state.by_key[0]
    assert [len(state.posts_of(name)) for name in (ferry.story, bridge.story, "?")] == [130, 5, 0]
    assert state.posts_of(bridge.story)[0].id == bridge.id


@pytest.fixture
def slow(monkeypatch):
    """A cluster whose choices are said to take a second each. `choices` counts them."""
    cluster, choose = Cluster(objective="stories", k=2, flush_after="250ms"), choosing.choose
    cluster.choices, apply = 0, cluster.apply

    def counted(*arguments, **more):
        cluster.choices += 1
        return choose(*arguments, **more)

    def timed(step):
        if step.has_chosen:
            cluster.coordinator.choosing_took(1, cluster.now)
        apply(step)

    monkeypatch.setattr(choosing, "choose", counted)
    cluster.apply = timed
    return cluster


def test_slow_choices_come_less_often_and_every_post_still_counts(slow):
    for second in range(40):
        slow.publish("ap", *later(posts_about(ferry=2), second))
        slow.settle(1)
    assert slow.coordinator.state.root.counts.seen == 80
    assert slow.choices <= 4
    assert slow.settle(30).items[0].similar == 80


def test_a_stream_of_deletions_has_each_pick_replaced_at_once_by_few_choices(slow):
    slow.publish("ap", *posts_about(ferry=40, bridge=5))
    first = names(slow.settle())
    for _ in range(20):
        gone = slow.published[-1].items[0].id
        slow.publish("ap", deletion(gone))
        slow.settle(2)
        assert f'"{gone}"' not in slow.published[-1].model_dump_json(include={"items"})
        assert names(slow.published[-1]) == first
    assert slow.choices <= 5
