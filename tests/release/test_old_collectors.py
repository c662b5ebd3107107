"""A collector goes on from the place that release 0.2.0 stored, and names posts as it did."""

import pytest

from . import made_up_networks

pytestmark = pytest.mark.server

POSTS = {1: "Ferry strike ends", 2: "Bridge reopens", 3: "Ferry sails again"}
NEW = "Bridge closes again"


@pytest.fixture
def collect(recorded, tmp_path):
    """Returns what the release printed, what is printed now, and the first request."""

    def collect(kind, posts):
        old = recorded("0.2.0", "collectors")[kind]
        for name, text in old["files"].items():
            (tmp_path / name).parent.mkdir(parents=True)
            (tmp_path / name).write_text(text)
        with made_up_networks.serving(kind, posts) as network:
            items = made_up_networks.collect(kind, tmp_path, until=NEW)
        return old["items"], items, network.requests[0]

    return collect


def test_bluesky_asks_for_the_events_from_just_before_its_cursor(collect):
    old, (repeated, new), _ = collect("bluesky", POSTS | {4: NEW})
    assert repeated.items() >= old[-1].items()
    assert new["text"] == NEW


def test_rss_sends_only_the_changed_entry_and_the_new_one(collect):
    old, items, request = collect("rss", POSTS | {2: "Bridge stays shut", 4: NEW})
    edited, new = sorted(items, key=lambda item: item["created_at"])
    assert request.headers["If-None-Match"] == '"3"'
    assert edited.items() >= (old[1] | {"text": "Bridge stays shut"}).items()
    assert edited["edited_at"] > edited["created_at"]
    assert new["text"] == NEW


def test_mastodon_pages_on_from_its_last_status(collect):
    old, [new], request = collect("mastodon", POSTS | {4: NEW})
    assert (request.path.lower(), request.query["min_id"]) == ("/api/v1/timelines/tag/news", "3")
    assert new.items() >= (old[-1] | {"id": "4", "text": NEW}).items()
