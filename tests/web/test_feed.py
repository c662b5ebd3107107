"""`/feed.atom`, from an index that is given summaries directly."""

import asyncio
import json
import time
from email.utils import formatdate

import feedparser
import msgspec
import pytest
from aiohttp.test_utils import TestClient, TestServer

from sievestream.web.feed_entries import Publication
from sievestream.web.history import Bookmark, History, Index
from sievestream.web.routes import application
from sievestream.web.view import View

NOON = 1_625_486_400
HOSTILE = "</content><script>alert(1)</script> ]]> <!-- &amp; 🦊"


class Service:
    def __init__(self, path):
        self.path, self.complete = path, True

    def publish(self, *publications):
        index = Index(self.path)
        index.update([], [], publications, Bookmark(0, ""))
        index.close()

    def get(self, headers=None, **query):
        """Each request is answered by a new start of the routes."""
        sent = {"Host": "news.test:6066"} | (headers or {})

        async def request():
            view = View(serves_summary=True)
            view.history = History(lambda _: None, group_by="lang", windowed=True)
            view.history.start_over(Index(self.path))
            view.history.indexed([], complete=self.complete)
            async with TestClient(TestServer(application(view))) as client:
                response = await client.get("/feed.atom", params=query, headers=sent)
                answer = response.status, response.headers, await response.read()
            view.history.start_over(None)
            return answer

        return asyncio.run(request())

    def returning(self, header="ETag"):
        """What a reader that fetches the feed now sends the next time."""
        name = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}[header]
        return {name: self.get()[1][header]}

    def entries(self, headers=None, **query):
        feed = feedparser.parse(self.get(headers, **query)[2])
        assert (feed.bozo, feed.version) == (False, "atom10")
        return feed.entries


@pytest.fixture
def service(tmp_path):
    return Service(tmp_path / "index.sqlite")


def summary(second, *picks, group="en", final=False):
    raw = [msgspec.Raw(json.dumps(pick).encode()) for pick in picks]
    return Publication(-NOON * 1000, group, round((NOON + second) * 1000), raw, final)


def post(name, text, **fields):
    return {"id": name, "source": "desk", "text": text, **fields}


DAM = post("1", "The dam has burst", story="s1", label="dam burst", url="https://news.example/1")
FAIR = post("2", "The fair opens", story="s2", label="fair opens")


def test_a_story_has_one_entry_through_a_new_post_an_absence_and_restarts(service):
    assert service.entries() == []
    service.publish(summary(0, DAM))
    [first] = service.entries()
    assert (first.title, first.link, first.author) == ("dam burst", DAM["url"], "desk")
    service.publish(summary(1, DAM | {"similar": 9}))
    assert service.entries() == [first]

    service.publish(summary(2, FAIR))
    service.publish(summary(3, FAIR, DAM | {"id": "3", "text": "Valley flooded"}))
    fair, dam = service.entries()
    assert (dam.id, dam.published) == (first.id, "2021-07-05T12:00:00Z")
    assert (dam.content[0].value, dam.updated) == ("Valley flooded", "2021-07-05T12:00:03Z")
    assert fair.id != dam.id


def test_the_feed_is_the_same_however_the_summaries_were_fetched(service, tmp_path):
    picks = [[DAM], [DAM, FAIR], [FAIR], [FAIR], [DAM], [DAM | {"text": "Edited"}], [DAM]]
    summaries = [summary(second, *some) for second, some in enumerate(picks)]
    standby = Service(tmp_path / "other.sqlite")
    standby.publish(*summaries)
    for one in summaries:
        service.publish(one)
    assert service.get()[2] == standby.get()[2]


@pytest.mark.parametrize("later", [summary(1), summary(1, DAM, final=True)])
def test_an_entry_keeps_nothing_of_a_post_whose_deletion_would_go_unseen(service, later):
    service.publish(summary(0, DAM))
    [before] = service.entries()
    reader = service.returning()
    service.publish(later)
    [after] = service.entries(reader)
    assert (after.id, after.published) == (before.id, before.published)
    assert after.updated > before.updated
    assert after.link == "http://news.test:6066/?group=en&window=2021-07-05T12%3A00%3A00Z&story=s1"
    body = service.get(reader)[2]
    assert not [word for word in (b"burst", b"desk", b"news.example") if word in body]


@pytest.mark.parametrize("header", ["ETag", "Last-Modified"])
def test_a_late_subscriber_is_told_only_of_the_leaving_of_what_it_was_sent(service, header):
    service.publish(summary(0, post("0", "Long gone")), summary(10, DAM))
    assert [one.title for one in service.entries()] == ["dam burst"]
    [dam], reader = service.entries(), service.returning(header)
    service.publish(summary(20, post("4", "Came and went")), summary(30, FAIR))
    fair, left = service.entries(reader)
    assert (fair.title, left.title, left.id) == ("fair opens", "No longer in the summary", dam.id)
    assert service.entries() == [fair]


@pytest.mark.parametrize(
    ("forwarded", "page"),
    [
        ({}, "http://news.test:6066/"),
        ({"Proto": "https", "Host": "a.test, b.test", "Prefix": "/news/"}, "https://a.test/news/"),
        ({"Proto": "javascript"}, "http://news.test:6066/"),
    ],
)
def test_the_feeds_own_links_are_absolute_behind_a_proxy_too(service, forwarded, page):
    service.publish(summary(0, FAIR))
    headers = {f"X-Forwarded-{name}": value for name, value in forwarded.items()}
    feed = feedparser.parse(service.get(headers, group="en")[2])
    links = {link.rel: link.href for link in feed.feed.links}
    assert links == {"self": f"{page}feed.atom?group=en", "alternate": f"{page}?group=en"}
    assert feed.entries[0].link.startswith(f"{page}?group=en&window=")


def test_without_stories_each_pick_has_an_entry_and_junk_has_none(service):
    service.publish(summary(0, post("1", "水" * 3000), post("2", None), {"id": 3}))
    assert {one.title for one in service.entries()} == {"水" * 100 + "…", "An item from desk"}


def test_a_group_has_its_own_feed_with_the_same_ids(service):
    service.publish(summary(0, DAM), summary(1, DAM, group="es"), summary(2, FAIR, group=""))
    each = [one.id for group in ("", "es", "en", "fr") for one in service.entries(group=group)]
    assert each == [one.id for one in service.entries()]
    assert len(set(each)) == 3


def test_hostile_text_stays_text(service):
    odd = f'{HOSTILE}"\x00\x1b\u202e\uffff'
    pick = post("1", odd, source=odd, label=odd, url="javascript:alert(1)")
    service.publish(summary(0, pick, group=odd))
    [entry] = service.entries(group=odd)
    assert entry.title == entry.content[0].value == f'{HOSTILE}"'
    assert entry.title_detail.type == entry.content[0].type == "text/plain"
    assert entry.link.startswith("http://news.test:6066/?group=")
    reader = service.returning()
    service.publish(summary(1, group=odd))
    assert [one.title for one in service.entries(reader)] == ["No longer in the summary"]


def test_a_conditional_request_gets_304_until_an_entry_changes(service):
    service.publish(summary(0.5, DAM))
    headers = service.get()[1]
    asked = {"If-None-Match": headers["ETag"]}, {"If-Modified-Since": headers["Last-Modified"]}
    assert [service.get(one)[::2] for one in asked] == [(304, b"")] * 2
    service.publish(summary(1, DAM | {"text": "Edited"}))
    assert [service.get(one)[0] for one in asked] == [200, 200]
    assert service.get(asked[0] | {"If-Modified-Since": formatdate(usegmt=True)})[0] == 200


def test_a_deletion_in_the_second_of_the_last_request_is_not_missed(service):
    second = int(time.time()) - NOON + 60
    service.publish(summary(second + 0.1, DAM))
    date = service.get()[1]["Last-Modified"]
    service.publish(summary(second + 0.2))
    assert service.get({"If-Modified-Since": date})[0] == 200


def test_an_index_that_is_behind_serves_no_feed(service):
    service.publish(summary(0, DAM))
    service.complete = False
    assert service.get()[0] == 503
