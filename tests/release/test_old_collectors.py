"""A collector goes on from the place that a release stored, and names posts as it did."""

import shutil

import pytest

import jetstream

from . import made_up_networks
from .comparing import SINCE_0_2

pytestmark = pytest.mark.server

POSTS = {1: "Ferry strike ends", 2: "Bridge reopens", 3: "Ferry sails again"}
NEW = "Bridge closes again"


@pytest.fixture(params=SINCE_0_2)
def collect(request, recorded, tmp_path):
    """Returns what the release printed, what is printed now, and the first request."""

    def collect(kind, posts):
        old = recorded(request.param, "collectors")[kind]
        for name, text in old["files"].items():
            (tmp_path / name).parent.mkdir(parents=True)
            (tmp_path / name).write_text(text)
        with made_up_networks.serving(kind, posts) as network:
            items = made_up_networks.collect(kind, tmp_path, until=NEW)
        return old["items"], items, network.requests[0]

    return collect


@pytest.fixture
def go_on(recording, recorded, tmp_path):
    """What is printed from the whole folder of 0.3.0, once the feed has these posts too."""

    def go_on(kind, *more):
        old = recorded("0.3.0", "folders")[kind]
        shutil.copytree(recording("0.3.0", f"folders/{kind}"), tmp_path, dirs_exist_ok=True)
        with made_up_networks.serving(kind, dict(enumerate([*old["posts"], *more], 1))):
            return made_up_networks.collect(kind, tmp_path, NEW, old["flags"])

    return go_on


@pytest.mark.parametrize("collect", ["0.2.0"], indirect=True)
def test_bluesky_asks_for_the_events_from_just_before_its_cursor(collect):
    old, (repeated, new), _ = collect("bluesky", POSTS | {4: NEW})
    assert repeated.items() >= old[-1].items()
    assert new["text"] == NEW


def test_bluesky_counts_on_repeats_nothing_and_remembers_profiles(go_on):
    """The first post had five reposts. One author wants signed-in readers, and one is a bot."""
    reposts = [jetstream.reposts(1, 1)[0] | {"did": jetstream.did(name)} for name in "xyz"]
    unwanted = [jetstream.post(20, by="private"), jetstream.post(21, by="bot")]
    items = go_on("bluesky", *reposts, *unwanted, NEW)
    assert [(item["text"], item.get("retweets")) for item in items] == [(POSTS[1], 8), (NEW, None)]


def test_rss_does_not_send_entries_again_for_their_footers(go_on):
    assert [item["text"] for item in go_on("rss", NEW)] == [NEW]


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
