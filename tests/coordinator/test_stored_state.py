"""fixtures/state-1.json is what format 1 wrote for `history()`. It must never be rewritten."""

import base64
import json
from pathlib import Path

import msgspec
import pytest

from cluster import Cluster
from reference import additive, at, deletion, ids
from sievestream import Summarizer
from sievestream.model import limits
from sievestream.model.errors import StateError
from sievestream.model.options import Options
from sievestream.model.summary import Summary, to_record

OPTIONS = {"k": 2, "half_life": "1h", "window": "1d"}


def history():
    sizes = {"dam": 9, "fair": 7, "storm": 5, "gone": 20}
    posts = [additive(name, size, created_at=at(60), text=name) for name, size in sizes.items()]
    return [*posts, deletion("gone")]


@pytest.fixture
def cluster():
    fixture = json.loads((Path(__file__).parents[1] / "fixtures/state-1.json").read_text())
    cluster = Cluster(**OPTIONS)
    cluster.stored = {key: base64.b64decode(value) for key, value in fixture.items()}
    return cluster


def test_format_1_opens_whole_and_the_stream_goes_on(cluster):
    cluster.restart()
    [yesterday], summary = cluster.published[:1], cluster.coordinator.current()
    assert yesterday.window.final
    assert [(item.text, item.weight) for item in summary.items] == [("dam", 81), ("fair", 49)]
    assert (summary.value, summary.upper_bound) == pytest.approx((16, 16))
    cluster.publish("ap", *history(), history()[3], deletion("dam"))
    summary = cluster.settle(4)
    assert (ids(summary), summary.stats.seen) == ({"fair", "storm"}, 8)


def test_a_newer_format_is_refused_by_name(cluster):
    cluster.stored["root"] = msgspec.msgpack.encode({"format": 6})
    with pytest.raises(StateError, match="has format 6, and this release reads up to 5"):
        cluster.restart()


def test_damage_to_any_value_is_refused_by_name(cluster):
    whole = cluster.stored
    for key, value in whole.items():
        cluster.stored = whole | {key: value[:-1]}
        with pytest.raises(StateError, match="damaged"):
            cluster.restart()


def test_settings_that_shape_the_state_are_fixed_and_the_others_are_free(cluster):
    cluster.options = Options(**OPTIONS | {"buffer": 7, "grace": "1h", "alpha": 3})
    cluster.restart()
    cluster.options = Options(**OPTIONS | {"half_life": "2h", "window": None})
    with pytest.raises(StateError) as refusal:
        cluster.restart()
    both = "--half-life 1h --window 1d, and this coordinator has --half-life 2h --window off"
    assert both in str(refusal.value)
    assert "another --name" in str(refusal.value)
    assert "In Compose, set SIEVESTREAM_NAME" in str(refusal.value)


@pytest.mark.parametrize("before", [{}, {"window": "1m"}, {"objective": "stories"}])
@pytest.mark.parametrize("after", [{"k": 1, "half_life": "1h"}, {"objective": "logdet"}])
def test_a_state_that_has_counted_nothing_takes_new_settings(before, after):
    cluster = Cluster(**before)
    cluster.publish("ap")
    cluster.settle()
    cluster.options = Options(**after)
    cluster.restart()
    cluster.publish("ap", {"id": "a", "text": "Ferry strike ends", "vector": [1, 2]})
    assert ids(cluster.settle()) == {"a"}
    cluster.options = Options(**before)
    with pytest.raises(StateError, match="another --name"):
        cluster.restart()


@pytest.mark.parametrize("after", [{"objective": "stories"}, {"window": "1m"}])
def test_new_settings_leave_nothing_of_a_summary_in_which_no_record_counted(after):
    cluster = Cluster()
    cluster.publish("ap", {"id": "a", "text": "Ferry strike ends"})
    # As when the worker cannot vouch for its topic: the post is sent, but does not count.
    cluster.workers["ap"].progress.ranges = list
    last = cluster.settle(3)
    assert (last.stats.seen, ids(last)) == (0, {"a"})
    del cluster.workers["ap"].progress.ranges

    cluster.options = Options(**after)
    cluster.restart()
    assert list(cluster.stored) == ["root"]
    cluster.restart()
    summary = cluster.settle(4)
    assert (summary.stats.seen, ids(summary)) == (1, {"a"})
    assert summary.sequence > last.sequence


def test_a_summary_too_large_for_kafka_keeps_its_items_and_loses_text(monkeypatch):
    monkeypatch.setattr(limits, "OUTPUT_BYTES", 50_000)
    summarizer = Summarizer()
    summarizer.extend({"text": f"word{n} " * 9000} for n in range(5))
    record = to_record(summarizer.summary())
    assert len(record) <= 50_000
    assert ids(Summary.model_validate_json(record)) == ids(summarizer.summary())
