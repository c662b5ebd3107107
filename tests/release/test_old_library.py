"""The library as the releases offered it. Later ones may add to this, and change nothing."""

import json
import re
import subprocess
import sys
from datetime import UTC, datetime
from itertools import product
from math import sqrt

import numpy as np
import pytest

import sievestream
from made_up_stories import posts_about
from reference import additive, at, deletion, ids
from sievestream import Item, ItemError, Summarizer, Summary, r_squared

from . import surface
from .comparing import RELEASES, SINCE_0_2

DEFAULTS = {
    "k": 20,
    "epsilon": 0.1,
    "objective": "keywords",
    "alpha": 10,
    "bandwidth": 1,
    "buffer": 100,
    "flush_fraction": 0.8,
    "flush_after": "1s",
    "steps_per_round": 1,
    "half_life": None,
    "window": None,
    "grace": "1m",
    "plain": False,
    "seed": 0,
    "format": "auto",
    "field": (),
    "language": None,
    "date_order": None,
    "algorithm": "batch-sieve++",
    "prune": True,
    "deletions": 5,
    "passes": 2,
    "picks": None,
    # Since 0.2.0.
    "sample": 5000,
    "trending": False,
    "embed": None,
    "reserve": None,
    "group_by": None,
    "timezone": None,
    # Since 0.3.0.
    "markup": None,
    "words": None,
}
ALGORITHMS = [
    *("batch-sieve++", "sieve++", "sieve", "sample-one", "preemption", "greedy", "salsa"),
    *("p-pass", "streak", "robust", "robust-stream", "star-t", "two-stage"),
]
STATS = [
    *("seen", "rejected", "late", "skipped", "batches", "rounds", "oracle_queries"),
    *("items_sent", "bytes_sent", "stored", "peak_stored", "peak_sieve_items"),
]
POST = {
    "id": 1411,
    "source": "desk",
    "created_at": "2021-07-05T08:22:51Z",
    "text": "The dam opens",
    "url": "https://news.example/1411",
    "retweets": 8,
    "lang": "en",
}
WHEN = datetime(2021, 7, 5, 8, 22, 51, tzinfo=UTC)


def summary_of(items, **options):
    summarizer = Summarizer(**options)
    summarizer.extend(items=items)
    return summarizer.summary()


def test_every_public_name_is_still_public():
    assert {"Item", "ItemError", "Summarizer", "Summary", "r_squared"} <= set(sievestream.__all__)


@pytest.mark.parametrize("release", SINCE_0_2)
def test_every_parameter_keeps_its_name_its_place_and_its_default(recorded, release):
    found = surface.library()
    for name, old in recorded(release, "library").items():
        by_name = {parameter[0]: parameter for parameter in found[name]}
        placed = [parameter for parameter in old if parameter[1].startswith("POSITIONAL")]
        assert found[name][: len(placed)] == placed, name
        assert [by_name.pop(parameter[0]) for parameter in old] == old, name
        assert all(default or kind.startswith("VAR") for _, kind, default in by_name.values()), name


def test_it_loads_no_kafka_client_and_no_library_of_frames():
    program = (
        "import sys, sievestream; sievestream.Summarizer().extend(['Dam']); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {"confluent_kafka", "faust", "pandas", "polars", "pyarrow"}.isdisjoint(loaded)


@pytest.mark.parametrize(
    "choice",
    [
        {"plain": True},
        {},
        {"objective": "logdet", "k": 3},
        {"algorithm": "p-pass", "k": 3},
    ],
    ids=["plain", "keywords", "logdet", "p-pass"],
)
def test_every_option_is_taken_and_keeps_its_default(posts, choice):
    posts = [*map(json.loads, posts.read_text().splitlines()[:100])]
    bare, spelled = summary_of(posts, **choice), summary_of(posts, **DEFAULTS | choice)
    # The options travel to the worker, and 1.0 takes more bytes than 1.
    size = {"stats": {"bytes_sent"}}
    assert bare.model_dump(exclude=size) == spelled.model_dump(exclude=size)


def test_a_summary_has_every_attribute():
    summary = summary_of([POST], window="1d")
    [item], window = summary.items, summary.window
    assert isinstance(summary, Summary)
    assert (summary.version, summary.sequence, summary.as_of) == (1, 1, WHEN)
    assert (summary.objective, summary.k) == ("keywords", 20)
    assert (summary.value, summary.upper_bound, item.gain) == pytest.approx((4, 4, 4))
    assert (summary.entered, summary.left) == (["1411"], [])
    assert (window.start.day, window.end.day, window.final) == (5, 6, False)
    assert (item.id, item.source, item.created_at, item.weight) == ("1411", "desk", WHEN, 8)
    assert (item.text, item.url) == (POST["text"], POST["url"])
    assert (item.keywords, item.vector) == (["dam", "opens"], None)
    assert all(isinstance(getattr(summary.stats, name), int) for name in STATS)


@pytest.mark.parametrize(
    ("release", "name"),
    [
        *product(RELEASES, ["defaults", "windows", "logdet"]),
        *product(SINCE_0_2, ["groups", "stories"]),
    ],
)
def test_a_record_of_the_release_is_a_summary_and_is_written_back_the_same(recorded, release, name):
    def cut_to(old, new):
        if isinstance(old, dict):
            return {field: cut_to(part, new[field]) for field, part in old.items()}
        return [*map(cut_to, old, new)] if isinstance(old, list) else new

    for old in recorded(release, f"state-{name}")["summaries"].values():
        new = json.loads(Summary.model_validate_json(json.dumps(old)).model_dump_json())
        assert json.dumps(cut_to(old, new)) == json.dumps(old)


def test_an_id_comes_again_with_a_new_count_and_is_deleted():
    summarizer = Summarizer()
    summarizer.extend([additive("dam", 2), additive("fair", 1), additive("dam", 3)])
    summarizer.add(item=deletion("fair"))
    assert [(item.id, item.weight) for item in summarizer.summary().items] == [("dam", 9)]


def test_an_edit_replaces_the_text_and_keeps_the_first_time_and_the_highest_weight():
    edit = {"text": "The dam stays shut", "retweets": 1, "edited_at": "2021-07-06T00:00:00Z"}
    [item] = summary_of([POST, POST | edit, POST]).items
    assert (item.text, item.created_at, item.weight) == (edit["text"], WHEN, 8)


def test_a_withdrawn_source_loses_its_items_so_far():
    posts = [POST, additive("fair", 1), {"deleted_source": "desk"}, POST | {"id": "later"}]
    assert ids(summary_of(posts)) == {"fair", "later"}


def test_there_is_a_summary_for_each_group_and_that_of_the_newest_item_is_current():
    summarizer = Summarizer(group_by="shop.floor")
    floors = {"a": 7, "b": "7", "c": None, "d": 2}
    for second, (name, floor) in enumerate(floors.items()):
        summarizer.add(additive(name, 1, shop={"floor": floor}, created_at=at(second)))
    found = [(summary.group, ids(summary)) for summary in summarizer.summaries()]
    assert found == [(None, {"c"}), ("2", {"d"}), ("7", {"a", "b"})]
    assert [summarizer.summary(group=group).group for group in (7, None)] == ["7", None]
    assert summarizer.summary().group == "2"


def test_a_pick_of_stories_has_a_count_and_other_tellings():
    summary = summary_of(posts_about(ferry=12, bridge=6), objective="stories", k=2)
    assert [pick.similar for pick in summary.items] == [12, 6]
    others = summary.items[0].also
    assert len(others) == 3
    assert all(o.id.startswith("ferry") and o.source and o.text and not o.url for o in others)


def test_a_pick_of_stories_has_a_name_a_label_and_a_past():
    [pick] = summary_of(posts_about(ferry=12), objective="stories", k=1).items
    assert re.fullmatch("s[0-9a-f]{16}", pick.story)
    assert pick.label.strip()
    assert pick.since == pick.created_at
    assert pick.activity.start <= pick.since
    assert (sum(pick.activity.posts), type(pick.activity.step)) == (12, int)


def test_only_posts_with_one_of_the_words_are_summarised():
    assert ids(summary_of([POST, POST | {"id": 2, "text": "Fair opens"}], words=["dam"])) == {
        "1411"
    }


def test_a_merge_takes_in_the_other_parts_items_and_deletions():
    first, second = Summarizer(k=2), Summarizer(k=2)
    first.extend([additive("dam", 3), additive("fair", 9)])
    second.extend([additive("vote", 2), deletion("fair")])
    assert first.merge(other=second) is first
    assert (ids(first.summary()), first.summary().stats.seen) == ({"dam", "vote"}, 4)


def test_there_is_a_summary_for_each_window_and_the_newest_is_current():
    summarizer = Summarizer(window="1h")
    summarizer.extend(additive(f"p{hour}", 1, created_at=at(hour * 3600)) for hour in (1, 0))
    assert [ids(summary) for summary in summarizer.summaries()] == [{"p0"}, {"p1"}]
    assert ids(summarizer.summary()) == {"p1"}


@pytest.mark.parametrize("half_life", ["3600000ms", "3600s", "60m", "1h", 3600])
def test_a_duration_keeps_its_spellings(half_life):
    posts = [additive("old", 2, created_at=at(0)), additive("new", 2, created_at=at(7200))]
    assert summary_of(posts, half_life=half_life).value == pytest.approx(3)


def test_rows_of_an_array_are_named_by_their_place_or_by_ids():
    summarizer = Summarizer(objective="logdet")
    summarizer.extend(np.eye(3)[:2])
    summarizer.extend(np.eye(3)[2:], ids=["last"])
    vectors = {item.id: item.vector for item in summarizer.summary().items}
    assert vectors == {"0": [1, 0, 0], "1": [0, 1, 0], "last": [0, 0, 1]}


@pytest.mark.parametrize("field", [{"text": "a.0"}, ["text=a.0"], "text=a.0"])
def test_a_field_is_taken_from_a_path(field):
    assert summary_of([{"a": ["Dam opens"]}], field=field).items[0].text == "Dam opens"


@pytest.mark.parametrize("name", ["auto", "item", "x", "snscrape", "mastodon", "bluesky"])
def test_every_format_keeps_its_name(name):
    assert Summarizer(format=name).summary().items == []


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_keeps_its_name(algorithm):
    posts = [additive("dam", 9), additive("fair", 1)]
    assert ids(summary_of(posts, k=1, algorithm=algorithm)) == {"dam"}


def test_two_stage_takes_a_list_of_objectives():
    options = {"algorithm": "two-stage", "objective": ["keywords", "coverage"], "picks": 1}
    assert ids(summary_of([POST], **options)) == {"1411"}


def test_a_bad_item_raises_an_item_error_and_the_stream_goes_on():
    summarizer = Summarizer()
    with pytest.raises(ItemError) as raised:
        summarizer.add(POST | {"retweets": "many"})
    summarizer.add(POST)
    stats = summarizer.summary().stats
    assert isinstance(raised.value, ValueError)
    assert (stats.seen, stats.rejected) == (2, 1)


@pytest.mark.parametrize(("name", "value"), [("k", 0), ("no_such_option", 1)])
def test_a_wrong_option_raises_a_value_error(name, value):
    with pytest.raises(ValueError, match=name):
        Summarizer(**{name: value})


def test_an_objective_of_ones_own_gets_items_with_every_attribute():
    given = []

    def total(items):
        given.extend(items)
        return sqrt(sum(item.weight for item in items))

    assert summary_of([POST], objective=total).value == pytest.approx(sqrt(8))
    item = given[-1]
    assert isinstance(item, Item)
    assert (item.id, item.source, item.time, item.weight) == ("1411", "desk", WHEN.timestamp(), 8)
    assert (item.text, item.url, item.keywords) == (POST["text"], POST["url"], ("dam", "opens"))
    assert item.vector is None


def test_an_objective_is_found_by_name_and_its_degree_allows_a_half_life():
    summary = summary_of([POST], objective="reference:keywords_again", half_life="6h")
    assert (summary.objective, summary.value) == ("reference:keywords_again", pytest.approx(4))


def test_an_item_is_built_by_position_or_by_name():
    fields = {"id": "1", "source": "desk", "time": 5.0, "weight": 2.0, "text": "Dam", "url": "u"}
    fields |= {"keywords": ("dam",), "packed": np.array([1, 2], "<f8").tobytes(), "lang": "en"}
    item = Item(*fields.values())
    assert {name: getattr(item, name) for name in fields} == fields
    assert item.vector.tolist() == [1, 2]
    assert item.weighing(weight=3.0) == Item(**fields | {"weight": 3.0})
    assert Item("1", "desk", 5.0) == Item("1", "desk", 5.0, 1.0, None, None, None, None, None)


def test_r_squared_finds_the_features_of_a_target():
    features = np.random.default_rng(0).normal(size=(8, 200))
    objective = r_squared(target=features[3] - features[7])
    items = [{"id": n, "vector": feature} for n, feature in enumerate(features)]
    summary = summary_of(items, k=2, algorithm="streak", objective=objective)
    assert (ids(summary), summary.value) == ({"3", "7"}, pytest.approx(1))
