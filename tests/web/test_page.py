"""The live page, in a real browser."""

import asyncio
import json
import socket

import aiohttp
import pytest
from playwright.sync_api import expect

from accessibility import check_every_look
from apache_kafka import free_port
from sievestream import Summarizer
from sievestream.model import limits
from sievestream.web import routes
from sievestream.web.view import View


def test_the_page_follows_the_stream_keeps_text_as_text_and_reconnects(stack, page):
    stack.create("source.wire")
    node = stack.run("all", "--k", 3).ready()
    origin, asked = f"http://127.0.0.1:{node.port}/", []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(origin)
    page.evaluate("window.neverReloaded = true")
    expect(page.get_by_text("Nothing has arrived")).to_be_visible()

    markup = "<script>window.ran = 1</script><img src=x onerror='window.ran = 1'> dam"
    stack.send(
        "source.wire",
        {"id": 1, "text": markup, "source": "<b>desk</b>", "url": " JavaScript:alert(1)"},
        {"id": 2, "text": "Ferry strike ends", "retweets": 40, "url": "https://example.org/2"},
    )
    rows = page.locator("#items li")
    expect(rows.locator(".text")).to_have_text(["Ferry strike ends", markup])
    expect(rows.nth(1).locator(".source")).to_have_text("<b>desk</b>")
    assert [a.get_attribute("href") for a in page.locator("#items [href]").all()] == [
        "https://example.org/2"
    ]
    expect(page.locator("#proven")).to_have_text("100%")
    expect(page.locator("#browse")).to_be_hidden()
    assert node.get("/summary?group=es")[0] == node.get("/summary?window=2021-07-05")[0] == 404
    assert "have no groups" in stack.cli("watch", "--group", "es").stderr

    stack.send("source.wire", {"id": 3, "text": "Bridge collapses", "retweets": 9000})
    expect(page.locator("li.entered .text").first).to_have_text("Bridge collapses")

    node.terminate()
    expect(page.locator("#connection")).to_have_text("Reconnecting…")
    assert node.wait(15) == 0
    stack.run("all", "--k", 3, port=node.port)
    stack.send("source.wire", {"id": 4, "text": "Volcano erupts", "retweets": 90_000})
    expect(rows.first).to_contain_text("Volcano erupts")
    assert page.evaluate("[window.neverReloaded, window.ran]") == [True, None]
    assert all(url.startswith(origin) for url in asked)

    page.set_viewport_size({"width": 320, "height": 600})
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    expect(page.get_by_text("Rounds")).to_be_visible()
    check_every_look(page)


def test_a_story_shows_its_count_and_its_sampled_posts_as_they_change(stack, page):
    stack.create("source.wire")
    link = '<b>Other</b>=http://127.0.0.1:1/?a="b'
    node = stack.run("all", "--objective", "stories", "--k", 1, "--link", link).ready()
    page.goto(f"http://127.0.0.1:{node.port}/")
    expect(page.locator("#link")).to_have_text("<b>Other</b>")
    expect(page.locator("#link")).to_have_attribute("href", 'http://127.0.0.1:1/?a="b')

    text = "Ferry strike ends after harbour crews accept pay offer"
    stack.send("source.wire", {"id": "first", "text": text, "retweets": 9000})
    row = page.locator("#stories li")
    expect(row.locator(".similar")).to_have_text("1 post")
    page.locator("#show-figures").click()
    expect(page.locator("#trend")).to_be_visible()
    for absent in ("#proof", "#legend"):
        expect(page.locator(absent)).to_be_hidden()
    expect(page.locator("path.ceiling")).to_have_count(0)

    markup = f"{text} <img src=x onerror=ran=1>"
    stack.send("source.wire", {"text": markup, "source": "<i>a</i>", "url": "javascript:ran=1"})
    expect(row.locator(".similar")).to_have_text("2 posts")
    row.get_by_text("More posts").click()
    expect(row.locator(".told")).to_have_text([markup])
    expect(row.locator("blockquote .source")).to_have_text(["<i>a</i>"])

    more = {"text": f"{text} today", "url": "https://example.org/b"}
    stack.send("source.wire", *[more | {"id": n, "source": f"desk{n}"} for n in range(121)])
    expect(page.locator("#changes")).to_have_text("Show updates")
    row.get_by_text("More posts").click()
    page.mouse.move(0, 0)
    expect(row.locator(".similar")).to_have_text("123 posts")
    row.get_by_text("More posts").click()
    expect(row.locator(".told").nth(98)).to_be_attached()
    assert {a.get_attribute("href") for a in row.locator(".meta [href]").all()} == {more["url"]}
    assert page.evaluate("window.ran") is None

    listed = row.locator("blockquote").first.get_attribute("data-id")
    stack.send("source.wire", {"id": listed, "deleted": True})
    expect(row.locator(".told").first).to_have_text("Deleted, or no longer listed.")


def test_vectors_are_plotted_at_their_distances(stack, page):
    stack.create("source.wire")
    corners = [[0, 0, 7], [4, 0, 7], [0, 3, 7]]
    stack.send("source.wire", *[{"vector": corner} for corner in corners])
    page.goto(f"http://127.0.0.1:{stack.run('all', '--objective', 'logdet').ready().port}/")
    dots = page.locator("#scatter circle")
    expect(dots).to_have_count(3)
    a, b, c = (complex(*(float(d.get_attribute(x)) for x in ("cx", "cy"))) for d in dots.all())
    sides = sorted([abs(a - b), abs(b - c), abs(a - c)])
    assert [5 * side / sides[2] for side in sides] == pytest.approx([3, 4, 5], rel=0.01)


def test_a_stuck_reader_delays_nobody_and_loses_its_place(monkeypatch):
    monkeypatch.setattr(limits, "PAGE_CLIENTS", 2)
    monkeypatch.setattr(routes, "_STUCK_AFTER", 3)
    summarizer = Summarizer()
    summarizer.add({"text": "dam " * 1_000_000})
    summary, port = summarizer.summary(), free_port()

    async def scenario():
        view, url = View(serves_summary=True), f"http://127.0.0.1:{port}/events"
        client = aiohttp.ClientSession(read_bufsize=2**23)
        async with routes.listening(view, f"127.0.0.1:{port}"), client, asyncio.timeout(60):
            with socket.create_connection(("127.0.0.1", port)) as stuck:
                stuck.sendall(b"GET /events HTTP/1.1\r\nHost: x\r\n\r\n")
                reader = await client.get(url)
                refused = await client.get(url)
                assert (refused.status, refused.headers["Retry-After"]) == (503, "10")
                for sequence in range(6):
                    view.show(summary.model_copy(update={"sequence": sequence}))
                    while not (line := await reader.content.readline()).startswith(b"data: {"):
                        pass
                    assert json.loads(line[6:])["sequence"] == sequence
                while (await client.get(url)).status != 200:  # noqa: ASYNC110
                    await asyncio.sleep(0.2)

    asyncio.run(scenario())
