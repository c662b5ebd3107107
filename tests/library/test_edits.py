"""An edit or a deletion takes effect, whichever other features are in use."""

import pickle
import time
from datetime import UTC, datetime

import pytest

import edit_driver
from cluster import Cluster
from reference import at, deletion
from sievestream import Summarizer

BOTH = pytest.mark.parametrize("objective", ["keywords", "stories"])
DAM = {"id": "dam", "source": "ap", "created_at": at(0), "text": "Dam opens", "retweets": 90}
EDIT = DAM | {"text": "Dam stays shut", "retweets": 1, "edited_at": at(60)}


class Library:
    def __init__(self, **options):
        self.summarizer = Summarizer(**options)

    def send(self, *records):
        self.summarizer.extend(records)

    def restart(self):
        self.summarizer = pickle.loads(pickle.dumps(self.summarizer))

    def summaries(self):
        return self.summarizer.summaries()


class Service:
    def __init__(self, **options):
        self.cluster = Cluster(grace="1000d", **options)
        self.cluster.wall_clock = time.time()

    def send(self, *records):
        self.cluster.publish("wire", *records)
        self.cluster.settle()

    def restart(self):
        self.cluster.restart()
        self.cluster.settle()

    def summaries(self):
        """As a reader of the topic has them: the last of each key."""
        keyed = {
            (one.window and one.window.start, one.group): one for one in self.cluster.published
        }
        return keyed.values()


EITHER = pytest.mark.parametrize("start", [Library, Service])


def shown(stream, *fields):
    """Each pick's group, and these of its fields."""
    picks = [(one.group, pick) for one in stream.summaries() for pick in one.items]
    found = [(group, *(getattr(pick, name) for name in fields)) for group, pick in picks]
    return sorted(found, key=str)


def of(*records, **options):
    summarizer = Summarizer(**options)
    summarizer.extend(records)
    return summarizer


def change(op, seconds, **row):
    side = "before" if op == "d" else "after"
    return {"op": op, side: row, "ts_ms": 1_622_505_600_000 + 1000 * seconds}


@pytest.mark.parametrize("seed", [2435, 8625, 9614, 9944])
def test_a_seed_that_once_disagreed_with_the_model(seed):
    edit_driver.Run(seed).run()


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_no_pick_disagrees_with_the_model(first):
    for seed in range(first, first + 50):
        try:
            edit_driver.Run(seed).run()
        except Exception as error:
            error.add_note(f"Replay it: python tests/support/edit_driver.py {seed}")
            raise


@BOTH
def test_a_merged_deletion_of_a_numeric_id_removes_that_item_and_no_other(objective):
    posts = [{"id": n, "text": f"Story{n} breaks{n}"} for n in (1, 2, 4)]
    other = of({"text": "Fair ends"}, deletion(1), objective=objective)
    merged = of(*posts, objective=objective).merge(other)
    assert shown(merged, "id") == [(None, "2"), (None, "4"), (None, "item:4")]


@BOTH
@pytest.mark.parametrize("edit_is_first", [False, True])
def test_a_merge_applies_an_edit_that_its_own_part_has_dropped(objective, edit_is_first):
    # A story of one post does not outrank larger ones by its likes.
    options = {"k": 5 if objective == "stories" else 1, "objective": objective, "sample": 5}
    crowd = [{"id": n, "text": f"Story{n} breaks{n}", "retweets": 50} for n in range(300)]
    parts = [of(DAM | {"retweets": 1e12}, **options), of(EDIT, *crowd, **options)]
    one, other = (pickle.loads(pickle.dumps(part)) for part in parts)
    merged = other.merge(one) if edit_is_first else one.merge(other)
    assert (None, "Dam stays shut", 1e12) in shown(merged, "text", "weight")


@EITHER
@BOTH
def test_an_edit_or_a_count_dated_in_a_later_window_changes_the_post_in_its_own(start, objective):
    stream = start(objective=objective, window="1h")
    stream.send(DAM)
    stream.restart()
    stream.send(EDIT | {"created_at": at(4000)})
    stream.restart()
    stream.send(DAM | {"created_at": at(8000), "retweets": 200})
    first = datetime.fromisoformat(at(0))
    assert shown(stream, "text", "weight", "created_at") == [(None, "Dam stays shut", 200, first)]
    assert [one.window.start for one in stream.summaries() if one.items] == [first]


@EITHER
@BOTH
@pytest.mark.parametrize(("named", "group"), [({}, "red"), ({"team": "blue"}, "blue")])
def test_an_edit_stays_in_its_posts_group_unless_it_names_another(start, objective, named, group):
    stream = start(objective=objective, group_by="team")
    stream.send(DAM | {"team": "red"})
    stream.restart()
    stream.send(EDIT | named)
    assert shown(stream, "text", "weight") == [(group, "Dam stays shut", 90)]
    stream.restart()
    stream.send(DAM | {"team": "red"})
    assert shown(stream, "text", "weight") == [(group, "Dam stays shut", 90)]


@EITHER
def test_a_records_own_group_key_does_not_override_group_by(start):
    stream = start(group_by="team")
    stream.send(DAM | {"team": "red", "_group": "blue"})
    stream.restart()
    assert shown(stream, "id") == [("red", "dam")]


@EITHER
@BOTH
def test_a_value_that_debezium_calls_unavailable_is_unchanged(start, objective):
    stream = start(objective=objective)
    stream.send(change("c", 0, **DAM))
    stream.restart()
    stream.send(change("u", 5, **DAM | {"text": "__debezium_unavailable_value", "retweets": 200}))
    stream.restart()
    assert shown(stream, "text", "weight") == [(None, "Dam opens", 200)]


@EITHER
@BOTH
def test_a_row_inserted_after_its_deletion_is_a_new_item_through_a_replay(start, objective):
    again = DAM | {"text": "Dam stays shut", "retweets": 3, "created_at": at(9)}
    changes = change("c", 0, **DAM), change("d", 5, id="dam"), change("c", 9, **again)
    expected = [(None, "Dam stays shut", 3, datetime(2021, 6, 1, 0, 0, 9, tzinfo=UTC))]
    stream = start(objective=objective)
    stream.send(*changes[:2])
    stream.restart()
    stream.send(changes[0], DAM)
    assert shown(stream, "id") == []
    stream.send(changes[2])
    assert shown(stream, "text", "weight", "created_at") == expected
    stream.restart()
    stream.send(*changes[:2])
    assert shown(stream, "text", "weight", "created_at") == expected


def test_a_merge_does_not_pass_off_a_deleted_rows_edit_as_the_row_inserted_later():
    again = change("c", 9, **DAM | {"source": "bbc", "text": "Fair ends"})
    one = of(change("d", 5, id="dam"), again, group_by="source")
    other = of(change("u", 2, **DAM), again, group_by="source")
    assert shown(one.merge(other), "text") == [("bbc", "Fair ends")]
