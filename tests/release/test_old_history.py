"""The history index of release 0.3.0 opens whole, and /feed.atom and /story go on from it.

The topic is as compaction leaves it, so only the index knows of earlier entries and their dates.
"""

import json
import re
import shutil
from contextlib import closing
from datetime import datetime
from urllib.request import Request, urlopen
from xml.etree import ElementTree

import pytest

from made_up_stories import STORIES
from stack import Stack, eventually

from .changelogs import last_summary, put_on_kafka
from .comparing import assert_same, leaves, story_names

ATOM = "{http://www.w3.org/2005/Atom}"


@pytest.fixture
def upgraded(apache, broker, recording, recorded, tmp_path, request):
    """A state, and a process on it under the recorded name, from which the feed's ids are made."""
    name = request.param
    state = recorded("0.3.0", f"state-{name}")
    index = tmp_path / "data" / state["index"]
    index.parent.mkdir(parents=True)
    shutil.copy(recording("0.3.0", f"history-{name}.sqlite"), index)
    with closing(Stack(broker[0], name, tmp_path)) as stack:
        put_on_kafka(state, stack)
        node = stack.run("all", *state["flags"]).ready()
        eventually(lambda: node.get("/feed.atom")[0] == 200)
        yield state, node


def entries(feed, *parts):
    """The feed's id, and these parts of each entry by its id."""
    root = ElementTree.fromstring(feed)
    found = {
        entry.findtext(f"{ATOM}id"): [entry.findtext(ATOM + part) for part in parts]
        + [re.sub(r"^http://127.0.0.1:\d+/", "./", entry.find(f"{ATOM}link").get("href"))]
        for entry in root.iter(f"{ATOM}entry")
    }
    return root.findtext(f"{ATOM}id"), found


def entries_for_old_readers(node, old_feed, *parts):
    """An entry that has left goes only to a reader whose copy is from when it was shown."""
    found = {}
    for date in set(re.findall("<published>(.*?)<", old_feed)):
        tag = f'"{round(datetime.fromisoformat(date).timestamp() * 1000)}-0"'
        request = Request(f"http://127.0.0.1:{node.port}/feed.atom", headers={"If-None-Match": tag})
        with urlopen(request, timeout=3) as response:
            feed_id, some = entries(response.read(), *parts)
        found |= some
    return feed_id, found


@pytest.mark.parametrize("upgraded", ["groups-windows"], indirect=True)
def test_the_feed_and_the_earlier_summaries_are_as_the_release_served_them(upgraded):
    state, node = upgraded
    parts = ["published", "updated", "title", "content"]
    assert entries_for_old_readers(node, state["feed"], *parts) == entries(state["feed"], *parts)
    _, of_group = entries(node.get("/feed.atom?group=desk-1")[1])
    assert set() < of_group.keys() < entries(state["feed"])[1].keys()

    listing = json.loads(node.get("/summaries")[1])
    assert leaves(listing).items() >= leaves(state["listing"]).items()
    for key, old in state["summaries"].items():
        window, group = key.split("/")
        summary = json.loads(node.get(f"/summary?group={group}&window={window}")[1])
        assert_same(summary, old, but=["stats"])


@pytest.mark.parametrize("upgraded", ["stories-edits"], indirect=True)
def test_a_story_keeps_its_entry_in_the_feed_and_its_address(upgraded):
    state, node = upgraded
    old = last_summary(state)
    eventually(lambda: json.loads(node.get("/summary")[1])["sequence"] > old["sequence"])
    assert_same(json.loads(node.get("/summary")[1]), old, but=["stats"])
    feed = entries_for_old_readers(node, state["feed"], "published")
    assert feed == entries(state["feed"], "published")

    served = {story["story"]: story["posts"] for story in state["stories"]}
    assert story_names(old).keys() == STORIES.keys()
    for name in story_names(old).values():
        story = json.loads(node.get(f"/story?id={name}")[1])
        posts = {post["id"]: post for post in story["posts"]}
        assert (story["story"], len(posts)) == (name, len(served[name]))
        assert all(posts[post["id"]].items() >= post.items() for post in served[name])
    assert [node.get(route)[0] for route in ("/story?id=unknown", "/story")] == [404, 400]
