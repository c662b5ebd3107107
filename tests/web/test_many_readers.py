"""What many readers cost, and what they are told of a stale coordinator."""

import asyncio
import json
import socket
import tracemalloc
from contextlib import ExitStack, closing

import aiohttp
import msgspec
import pytest
from aiohttp.test_utils import TestClient, TestServer

from made_up_stories import posts_about
from sievestream import Summarizer
from sievestream.model import limits
from sievestream.web import feed, sample
from sievestream.web.feed_entries import Publication
from sievestream.web.history import Bookmark, History, Index, IndexEntry
from sievestream.web.routes import application
from sievestream.web.view import View


@pytest.fixture
def index(tmp_path):
    with closing(Index(tmp_path / "index")) as writer:
        yield writer


@pytest.fixture
def view(tmp_path, index):
    summarizer = Summarizer(objective="stories")
    for post in posts_about(ferry=5):
        summarizer.add(post)
    view = View(serves_summary=True)
    view.show(summarizer.summary())
    view.copies = 0

    async def sampled(_):
        view.copies += 1
        return summarizer._stream.sampled(view.summary)

    view.sampled = sampled
    view.history = History(lambda _: view.json, group_by="lang", windowed=False)
    view.history.start_over(Index(tmp_path / "index"))
    view.history.indexed([], complete=True)
    yield view
    view.history.start_over(None)


def publish(index, time, *texts):
    picks = [msgspec.Raw(json.dumps({"id": "1", "source": "a", "text": t}).encode()) for t in texts]
    entry = IndexEntry(0, "en", time, None, final=False, size=len(picks), listed=True)
    index.update([entry], [], [Publication(0, "en", time, picks, final=False)], Bookmark(0, ""))


def serve(view, scenario):
    async def run():
        connector = aiohttp.TCPConnector(limit=0)
        async with TestClient(TestServer(application(view)), connector=connector) as client:
            await asyncio.wait_for(scenario(client), 60)

    asyncio.run(run())


async def texts(client, *paths):
    responses = await asyncio.gather(*map(client.get, paths))
    assert {response.status for response in responses} == {200}
    return {await response.text() for response in responses}


def test_the_feed_is_rendered_once_for_each_change(view, index, monkeypatch):
    rendered, render = [], feed._document
    monkeypatch.setattr(feed, "_document", lambda *given: rendered.append(1) or render(*given))

    async def scenario(client):
        for time, text in enumerate(["The dam holds", "The dam has burst"], 1):
            publish(index, time, text)
            [document] = await texts(client, *["/feed.atom"] * 40)
            assert text in document
            assert len(rendered) == time
        view.history.indexed([], complete=False)
        assert (await client.get("/feed.atom")).status == 503

    serve(view, scenario)


def test_the_sample_is_copied_once_for_each_change_or_second(view, monkeypatch):
    clock = type("Clock", (), {"monotonic": lambda: 0})
    monkeypatch.setattr(sample, "time", clock)
    paths = ["/periods", *[f"/search?q=word{n}" for n in range(20)]]

    async def scenario(client):
        await texts(client, *paths)
        assert view.copies == 1
        view.show(view.summary)
        await texts(client, *paths)
        assert view.copies == 2
        clock.monotonic = lambda: 1
        await texts(client, *paths)
        assert view.copies == 3

    serve(view, scenario)


@pytest.mark.parametrize(
    "path",
    ["/story?id=a", "/search?q=a", "/periods", "/summaries", "/summary?group=en", "/feed.atom"],
)
def test_a_full_queue_refuses_at_once_and_the_current_summary_is_still_served(
    view, monkeypatch, path
):
    monkeypatch.setattr(limits, "WAITING_REQUESTS", 3)

    async def never(*_):
        await asyncio.Event().wait()

    view.sampled = view.posts_of = view.history._ask = never

    async def scenario(client):
        asked = [asyncio.ensure_future(client.get(path)) for _ in range(4)]
        [refused], waiting = await asyncio.wait(asked, return_when=asyncio.FIRST_COMPLETED)
        assert (refused.result().status, refused.result().headers["Retry-After"]) == (503, "1")
        assert (await client.get("/summary")).status == 200
        for request in waiting:
            assert request.cancel()

    serve(view, scenario)


@pytest.mark.parametrize("path", ["/events", "/events?group=en", "/summary", "/summary?group=en"])
def test_readers_that_do_not_read_share_one_copy_of_the_summary(view, index, path):
    pick = view.summary.items[0].model_copy(update={"text": "dam " * 2_000_000})
    view.show(view.summary.model_copy(update={"items": [pick]}))
    size = len(view.json)
    publish(index, 1, "dam")

    async def scenario(client):
        with ExitStack() as stack:
            tracemalloc.start()
            stack.callback(tracemalloc.stop)
            for _ in range(30):
                reader = stack.enter_context(socket.create_connection(("127.0.0.1", client.port)))
                reader.sendall(f"GET {path} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
            async with client.get(path) as response:
                assert b"dam dam" in await response.content.readexactly(size)
            assert tracemalloc.get_traced_memory()[0] < 4 * size

    serve(view, scenario)


def test_every_answer_of_a_stale_coordinator_says_why_in_one_line(view):
    async def scenario(client):
        view.show_stale("no answer\r\nfrom Kafka…")
        for path in ("/", "/summary", "/summary?group=none", "/feed.atom", "/events", "/periods"):
            async with client.get(path) as response:
                assert response.headers["Sievestream-Stale"] == "no answer from Kafka"
        view.show_stale(None)
        assert "Sievestream-Stale" not in (await client.get("/summary")).headers

    serve(view, scenario)


@pytest.mark.parametrize("later", [[], ["An edited text"]])
def test_no_file_of_an_open_index_keeps_a_deleted_text(view, index, tmp_path, later):
    def is_stored():
        return any(b"SECRET" in file.read_bytes() for file in tmp_path.iterdir())

    publish(index, 1, "SECRET memo " * 150)
    assert is_stored()
    view.history.index.feed(None)
    publish(index, 2, *later)
    assert not is_stored()
