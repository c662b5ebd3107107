"""The page with stories, in a real browser, on a server that is fed directly."""

import asyncio
import json
import threading
from contextlib import AsyncExitStack

import pytest
from playwright.sync_api import expect

from accessibility import check_every_look
from apache_kafka import free_port
from made_up_stories import posts_about
from reference import at
from sievestream import Summarizer
from sievestream.model.item import Item
from sievestream.web import routes
from sievestream.web.view import View
from stack import get

MARKUP = "</script><!-- ]]> <img src=x onerror=ran=1> \u202eevil\x07"


class Site:
    """The routes in a thread of their own, since the browser's calls block this one."""

    def __init__(self, loop, port):
        self.loop, self.url = loop, f"http://127.0.0.1:{port}/"
        self.view = View(serves_summary=True)

    def show(self, summary, **changes):
        self.loop.call_soon_threadsafe(self.view.show, summary.model_copy(update=changes))

    def sample(self, posts_by_story):
        async def posts_of(story):
            return posts_by_story.get(story, [])

        self.view.posts_of = posts_of


@pytest.fixture
def site():
    loop, port, serving = asyncio.new_event_loop(), free_port(), AsyncExitStack()
    site = Site(loop, port)
    listening = routes.listening(site.view, f"127.0.0.1:{port}")
    loop.run_until_complete(serving.enter_async_context(listening))
    (thread := threading.Thread(target=loop.run_forever)).start()
    yield site
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.run_until_complete(serving.aclose())
    loop.close()


@pytest.fixture(scope="module")
def summary():
    """Two stories go on evenly for an hour, and the smallest comes in the last minutes."""
    summarizer = Summarizer(objective="stories", k=3)
    for post in posts_about(ferry=60, bridge=30, comet=12):
        name, number = post["id"].split("-")
        first, every = {"ferry": (0, 60), "bridge": (0, 120), "comet": (3400, 10)}[name]
        summarizer.add(post | {"created_at": at(first + every * int(number))})
    return summarizer.summary()


def post(text, source="desk", url=None):
    return Item(id=text[:9], source=source, time=0.0, weight=1.0, text=text, url=url)


def test_the_page_says_what_it_waits_for_then_tells_each_story_to_any_reader(site, page, summary):
    site.view.waiting_for["coordinator"] = "its state"
    page.goto(site.url)
    expect(page.locator("#notice")).to_contain_text("The coordinator is waiting for its state.")

    ferry, bridge, comet = summary.items
    did = "did:plc:abcdefghijklmnopqrstwxyz"
    odd = {"text": MARKUP, "label": MARKUP, "source": did, "url": "javascript:ran=1"}
    site.sample({ferry.story: [post(MARKUP, "<b>\u202e", " JavaScript:ran=1"), post("x" * 900)]})
    site.show(summary, items=[ferry, bridge.model_copy(update=odd), comet])
    rows = page.locator("#stories li")
    heading = MARKUP.replace("\u202e", "\ufffd").replace("\x07", "\ufffd")
    expect(rows.locator("h2")).to_have_text([ferry.label, heading, comet.label])
    expect(rows.locator(".text")).to_have_text([ferry.text, MARKUP, comet.text])
    expect(rows.nth(1).locator(".source")).to_have_text("Bluesky user …wxyz")
    expect(rows.first.locator(".size p")).to_contain_text("about 60 posts since ")
    expect(rows.first.locator("rect")).to_have_count(len(ferry.activity.posts))
    marks = [row.locator(".mark:visible").all_inner_texts() for row in rows.all()]
    assert marks == [[], [], ["New", "Rising"]]
    expect(page.get_by_text("Rounds")).to_be_hidden()

    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    expect(rows.first.locator(".told")).to_have_text([MARKUP, "x" * 900])
    page.locator("#show-figures").press("Enter")
    expect(page.get_by_text("Rounds")).to_be_visible()
    assert page.locator("#stories .meta [href]").count() == 0
    assert page.evaluate("window.ran") is None
    check_every_look(page)


def test_changes_wait_for_the_reader_and_a_story_has_an_address(site, page, summary):
    ferry, bridge, comet = summary.items
    site.show(summary, items=[ferry])
    page.goto(site.url)
    headings, button = page.locator("#stories h2"), page.locator("#changes")
    headings.hover()
    place = headings.bounding_box()
    site.show(summary, items=[bridge, ferry])
    expect(button).to_have_text("1 new story")
    assert headings.bounding_box() == place
    page.mouse.move(0, 0)
    expect(headings).to_have_text([bridge.label, ferry.label])
    expect(page.locator("#stories .new").first).to_be_visible()

    page.keyboard.press("Tab")
    site.show(summary, items=[comet, ferry])
    expect(button).to_be_visible()
    expect(headings).to_have_text([bridge.label, ferry.label])
    for key in ("Shift+Tab", "Enter"):
        page.keyboard.press(key)
    expect(headings).to_have_text([comet.label, ferry.label])

    # With no sample, as on a standby, it opens to the pick's own tellings.
    page.locator(".address").last.click()
    expect(page.locator("details[open] .told")).to_have_text([one.text for one in ferry.also])
    assert page.url == f"{site.url}?story={ferry.story}"
    page.evaluate("document.activeElement.blur()")
    page.mouse.move(0, 0)
    site.show(summary, items=[bridge])
    expect(button).to_be_visible()
    expect(headings).to_have_count(2)

    site.sample({ferry.story: [post("Crews walk out")]})
    page.reload()
    expect(page.locator("#linked .told")).to_have_text(["Crews walk out"])


def test_the_story_route_gives_posts_or_says_why_not(site):
    assert get(f"{site.url}story?id=a")[0] == 503
    site.sample({"a": [post("x" * 5000)]})
    status, body = get(f"{site.url}story?id=a")
    assert (status, json.loads(body)["posts"][0]["text"]) == (200, "x" * 2000)
    queries = ["?id=b", "?id=%ff", "", "?id=", "?id=a&id=a"]
    assert [get(f"{site.url}story{query}")[0] for query in queries] == [404, 404, 400, 400, 400]
