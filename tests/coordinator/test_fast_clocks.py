"""One post dated 55 minutes ahead must not harm the others.

fixtures/state-2-fast-clock.json is what 0.2.0 stored in each mode for `earlier()`. It must never be
rewritten.
"""

import json
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest

from cluster import Cluster
from reference import deletion, ids
from sievestream import Summarizer

NOW = 1.8e9
"""The wall clock of a new `Cluster`."""
MODES = {
    "half-life": {"half_life": "2m"},
    "half-life and groups": {"half_life": "2m", "group_by": "source"},
    "windows": {"window": "10m", "grace": "1m"},
    "stories": {"objective": "stories", "half_life": "2m"},
    "stories and groups": {"objective": "stories", "half_life": "2m", "group_by": "source"},
    "stories and windows": {"objective": "stories", "window": "10m", "grace": "1m"},
}
TEXTS = {
    "dam": "Dam opens",
    "fair": "Fair ends",
    "fast": "Comet seen",
    "tram": "Tram runs",
    "quake": "Quake hits",
}
EVERY_MODE = pytest.mark.parametrize("mode", MODES)


def post(name, source, seconds):
    when = datetime.fromtimestamp(seconds, UTC).isoformat()
    return {"id": name, "source": source, "created_at": when, "text": TEXTS[name]}


def earlier(now=NOW):
    return [post("dam", "ap", now), post("fair", "bbc", now), post("fast", "ap", now + 55 * 60)]


def shown(summaries):
    """The ids in the last summary of each window and group."""
    last = {(one.window and one.window.start, one.group): one for one in summaries}
    return set().union(*map(ids, last.values()))


@EVERY_MODE
def test_in_the_service_a_fast_post_counts_as_now(mode):
    cluster = Cluster(**MODES[mode])
    cluster.publish("wire", *earlier())
    cluster.settle(4)
    assert shown(cluster.published) == {"dam", "fair", "fast"}
    times = {p.id: p.created_at.timestamp() for one in cluster.published for p in one.items}
    assert times["fast"] == pytest.approx(NOW, abs=1)

    cluster.publish("wire", post("tram", "bbc", NOW + 4), deletion("fast"))
    cluster.settle(20)
    assert shown(cluster.published) == {"dam", "fair", "tram"}
    cluster.restart()
    cluster.publish("wire", post("quake", "ap", NOW + 24))
    summary = cluster.settle(6)
    assert shown(cluster.published) == {"dam", "fair", "tram", "quake"}
    assert (summary.stats.seen, summary.stats.late) == (6, 0)
    assert summary.as_of.timestamp() == NOW + 24


@EVERY_MODE
def test_in_the_library_a_fast_post_counts_as_now(mode, tmp_path):
    summarizer, now = Summarizer(**MODES[mode]), time.time()
    summarizer.extend(earlier(now))
    assert shown(summarizer.summaries()) == {"dam", "fair", "fast"}
    assert max(one.as_of.timestamp() for one in summarizer.summaries()) <= time.time() + 0.001
    summarizer.extend([post("tram", "bbc", now), deletion("fast")])
    summarizer.save(tmp_path / "saved")
    summarizer = Summarizer.load(tmp_path / "saved")
    summarizer.add(post("quake", "ap", now))
    assert shown(summarizer.summaries()) == {"dam", "fair", "tram", "quake"}


def test_with_no_half_life_or_window_a_fast_post_keeps_its_time():
    cluster = Cluster()
    cluster.publish("wire", *earlier())
    assert cluster.settle(4).as_of.timestamp() == NOW + 55 * 60


@EVERY_MODE
@pytest.mark.parametrize("is_deleted", [False, True])
def test_new_posts_show_beside_a_fast_post_that_the_last_release_stored(mode, is_deleted):
    fixture = Path(__file__).parents[1] / "fixtures/state-2-fast-clock.json"
    cluster = Cluster(**MODES[mode])
    stored = json.loads(fixture.read_text())[mode]
    cluster.stored = {key: bytes.fromhex(value) for key, value in stored.items()}
    cluster.restart()
    cluster.publish("wire", *earlier(), *[deletion("fast")] * is_deleted)
    cluster.settle(4)
    cluster.publish("wire", post("tram", "bbc", NOW + 4), post("quake", "ap", NOW + 4))
    summary = cluster.settle(20)
    found = shown(cluster.published)
    # With groups, that release had already let bbc's post expire.
    assert found - {"fair"} == {"dam", "tram", "quake"} | (set() if is_deleted else {"fast"})
    assert (summary.stats.seen, summary.stats.late) == (5 + is_deleted, 0)
