"""The page with stories, in a real browser, on a server that is fed directly."""

import asyncio
import json
import re
import shutil
import subprocess
import sys
import threading
from contextlib import AsyncExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from accessibility import check_every_look
from apache_kafka import free_port
from made_up_stories import posts_about
from reference import at
from sievestream import Summarizer
from sievestream.model.item import Item
from sievestream.web import routes
from sievestream.web.view import View
from stack import get
from tools import require

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
GONE = "Deleted, or no longer listed."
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

    def follow(self, summarizer):
        """Serves its summary and its sample as they are now, and returns the summary."""
        summary = summarizer.summary()
        sample = summarizer._stream.sampled(summary)

        async def sampled(_):
            return sample

        stories = {one.story for one in sample}
        self.sample({s: [one.post for one in sample if one.story == s] for s in stories})
        self.view.sampled = sampled
        self.show(summary)
        return summary


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    require(None if path else "Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser):
    """A tab of the one browser that these tests share."""
    errors = []
    with browser.new_context() as context:
        context.on("weberror", lambda error: errors.append(error.error))
        yield context.new_page()
    assert not errors


@pytest.fixture
def site():
    loop, port, serving = asyncio.new_event_loop(), free_port(), AsyncExitStack()
    site = Site(loop, port)
    listening = routes.listening(site.view, f"127.0.0.1:{port}")
    (thread := threading.Thread(target=loop.run_forever)).start()
    asyncio.run_coroutine_threadsafe(serving.enter_async_context(listening), loop).result()
    yield site
    asyncio.run_coroutine_threadsafe(serving.aclose(), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


def an_hour(**options):
    """Two stories go on evenly for an hour, and the smallest comes in the last minutes."""
    summarizer = Summarizer(objective="stories", **options)
    for post in posts_about(ferry=60, bridge=30, comet=12):
        name, number = post["id"].split("-")
        first, every = {"ferry": (0, 60), "bridge": (0, 120), "comet": (3400, 10)}[name]
        summarizer.add(post | {"created_at": at(first + every * int(number))})
    return summarizer


@pytest.fixture(scope="module")
def summary():
    return an_hour(k=3).summary()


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
    expect(rows.first.locator(".size p")).to_contain_text("60 posts 59% since ")
    expect(rows.first.locator("rect")).to_have_count(len(ferry.activity.posts))
    marks = [row.locator(".mark:visible").all_inner_texts() for row in rows.all()]
    assert marks == [[], [], ["New", "Rising"]]
    expect(page.get_by_text("Rounds")).to_be_hidden()

    rows.first.locator("summary").press("Enter")
    expect(rows.first.locator(".told")).to_have_text([MARKUP, "x" * 900])
    page.locator("#show-figures").press("Enter")
    expect(page.get_by_text("Rounds")).to_be_visible()
    assert page.locator("#stories .meta [href]").count() == 0
    assert page.evaluate("window.ran") is None
    check_every_look(page)


def test_changes_wait_for_the_reader_and_a_story_has_an_address(site, page):
    summary = site.follow(an_hour(k=3))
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

    page.locator("#stories summary").first.focus()
    site.show(summary, items=[comet, ferry])
    expect(button).to_be_visible()
    expect(headings).to_have_text([bridge.label, ferry.label])
    for key in ("Shift+Tab", "Enter"):
        page.keyboard.press(key)
    expect(headings).to_have_text([comet.label, ferry.label])

    # With no sample, as on a standby, it opens to the pick's own tellings.
    site.view.posts_of = None
    page.locator("#stories .address").last.click()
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


def row_of(page, word):
    return page.locator("#stories li").filter(has=page.locator(".text", has_text=word))


def test_counts_are_exact_and_everything_else_opens_to_its_posts(site, page):
    summarizer = Summarizer(objective="stories", k=2)
    for one in posts_about(ferry=114, bridge=109, comet=2):
        summarizer.add(one)
    site.follow(summarizer)
    page.goto(site.url)
    expect(page.locator(".similar")).to_have_text(["114 posts", "109 posts", "2 posts"])
    expect(page.locator(".portion")).to_have_text(["51%", "48%", "0.9%"])
    expect(page.locator("#scope")).to_contain_text("2 stories · 225 posts")
    expect(page.locator("#ordered")).not_to_contain_text("asked for")
    for opener in page.locator("#reading summary").all():
        opener.click()
    notes = [f"Showing 100 of {count} posts, counting the one above:" for count in (114, 109)]
    expect(page.locator("details .note")).to_have_text([*notes, "Showing all 2 posts:"])
    assert sorted(page.locator("#rest .id").all_inner_texts()) == ["id comet-0", "id comet-1"]


def test_an_estimate_says_about_and_a_half_life_does_not_lower_a_count(site, page):
    summary = site.follow(an_hour(k=3, half_life="10m"))
    ferry = next(item for item in summary.items if "ferry" in item.text)
    assert ferry.similar < 30
    page.goto(site.url)
    row = row_of(page, "ferry")
    row.locator("summary").click()
    expect(row.locator(".told")).to_have_count(59)
    expect(row.locator(".similar")).to_have_text("60 posts")
    many = ferry.model_copy(update={"posts": 12_345})
    site.show(summary, items=[many], posts=20_000, estimated=True)
    page.locator("#changes").click()
    expect(page.locator(".similar")).to_have_text(["about 12,300 posts", "about 7,660 posts"])
    expect(row.locator(".note")).to_contain_text("Showing 60 of about 12,300 posts")


def test_the_order_is_stated_and_can_be_chosen_and_a_short_list_says_so(site, page, summary):
    ferry, bridge, comet = summary.items
    bridge = bridge.model_copy(update={"since": ferry.since.replace(year=2000)})
    site.show(summary, items=[bridge, comet, ferry], k=20)
    page.goto(site.url)
    headings, stated = page.locator("#stories h2"), page.locator("#ordered")
    expect(headings).to_have_text([bridge.label, comet.label, ferry.label])
    expect(stated).to_contain_text("That is all that were found, of the 20 asked for.")
    page.locator("#order").select_option("size")
    expect(headings).to_have_text([ferry.label, bridge.label, comet.label])
    expect(stated).to_contain_text("3 stories, largest first.")
    page.locator("#order").select_option("age")
    expect(headings).to_have_text([comet.label, ferry.label, bridge.label])
    expect(stated).to_contain_text("newest first")
    site.show(summary)
    expect(stated).not_to_contain_text("asked for")
    page.locator("#order").select_option("growth")
    expect(headings.first).to_have_text(comet.label)
    expect(stated).to_contain_text("fastest growing first")


def test_search_says_how_many_it_found_and_searched_and_names_their_stories(site, page):
    summarizer = an_hour(k=2)
    summarizer.add({"id": "odd", "text": f"Knitting a FERRY {MARKUP}", "created_at": at(3600)})
    ferry = site.follow(summarizer).items[0]
    page.goto(site.url)
    page.get_by_label("Search the posts").fill("ferry")
    note = page.locator("#hits .note")
    expect(note).to_have_text("Found 61 posts with “ferry” among the 103 searched.")
    expect(page.locator(".within")).to_have_text(["In no story", *[f"In: {ferry.label}"] * 60])
    assert page.evaluate("window.ran") is None
    check_every_look(page)
    page.locator("#query").fill("zeppelin")
    expect(note).to_contain_text("Found 0 posts")
    site.view.sampled = None
    page.locator("#query").fill("comet")
    expect(note).to_contain_text("Only the active coordinator can search")
    page.locator("#query").clear()
    expect(note).to_be_hidden()


def test_the_charts_share_one_labelled_axis(site, page, summary):
    site.show(summary)
    page.goto(site.url)
    activity = summary.items[0].activity
    expect(page.locator("#axis")).to_contain_text(f"A bar is {activity.step // 60} minutes.")
    start = page.locator("#axis time").first.get_attribute("datetime")
    assert start[:19] == activity.start.isoformat()[:19]
    axis = page.locator("#axis div").bounding_box()
    charts = page.locator("#stories svg")
    expect(charts.locator("rect")).to_have_count(3 * len(activity.posts))
    for box in (chart.bounding_box() for chart in charts.all()):
        assert (box["x"], box["width"]) == pytest.approx((axis["x"], axis["width"]), abs=1)


def test_a_post_keeps_its_lines_id_and_language_and_folds_and_errors_are_marked(
    site, page, summary
):
    trace = "\n".join(f"at frame {n}" for n in range(40))
    changes = [{"text": trace, "severity": "error"}, {"text": "Un\ndeux", "lang": "fr"}, {}]
    items = [i.model_copy(update=c) for i, c in zip(summary.items, changes, strict=True)]
    site.show(summary, items=items)
    page.goto(site.url)
    expect(page.locator("#stories .id")).to_have_text([f"id {item.id}" for item in items])
    assert page.locator("#stories .text:lang(fr)").inner_text() == "Un\ndeux"
    expect(page.locator(".error:visible")).to_have_count(1)
    expect(row_of(page, "frame").get_by_text("Error")).to_be_visible()
    text = page.locator("#stories .text").first
    assert text.bounding_box()["height"] < 100
    page.get_by_role("button", name="Unfold this post").click()
    assert text.bounding_box()["height"] > 800


def test_two_tabs_mark_the_same_stories_as_new_and_say_what_it_means(site, page, summary):
    ferry, bridge, _ = summary.items
    ferry = ferry.model_copy(update={"entered_at": ferry.since})
    site.show(summary, items=[ferry])
    page.goto(site.url)
    expect(page.locator("#stories h2")).to_have_count(1)
    site.show(summary, items=[ferry, bridge.model_copy(update={"entered_at": summary.as_of})])
    later = page.context.new_page()
    later.goto(site.url)
    for tab in (page, later):
        expect(row_of(tab, "bridge").locator(".new")).to_be_visible()
        expect(row_of(tab, "ferry").locator(".new")).to_be_hidden()
        expect(tab.locator("#about-new")).to_be_visible()


def test_an_opened_story_is_in_the_address_and_stays_in_view_with_current_posts(site, page):
    summarizer = an_hour(k=3)
    summary = site.follow(summarizer)
    comet = summary.items[2]
    page.set_viewport_size({"width": 360, "height": 500})
    site.show(summary, items=[comet])
    page.goto(site.url)
    row = row_of(page, "comet")
    row.locator("summary").click()
    expect(row.locator(".told")).to_have_count(11)
    assert page.url == f"{site.url}?story={comet.story}"
    top = row.bounding_box()["y"]
    summarizer.add({"id": "late", "text": f"{comet.text} again", "created_at": at(3590)})
    site.follow(summarizer)
    page.get_by_text("2 new stories").click()
    expect(row.locator(".told")).to_have_count(12)
    assert row.bounding_box()["y"] == pytest.approx(top, abs=1)
    row.locator("summary").click()
    assert page.url == site.url


def test_nothing_moves_for_a_reader_who_has_scrolled_down(site, page, summary):
    page.set_viewport_size({"width": 360, "height": 400})
    site.show(summary)
    page.goto(site.url)
    headings = page.locator("#stories h2")
    expect(headings).to_have_count(3)
    page.evaluate("scrollTo(0, 300)")
    site.show(summary, items=summary.items[::-1])
    expect(page.locator("#changes")).to_be_in_viewport()
    expect(headings).to_have_text([item.label for item in summary.items])
    page.evaluate("scrollTo(0, 0)")
    expect(headings).to_have_text([item.label for item in summary.items[::-1]])


def test_the_papers_list_holds_still_under_the_pointer_but_a_deleted_text_goes(site, page):
    summarizer = Summarizer(k=3)
    summarizer.add({"id": "a", "text": "Ferry strike ends", "retweets": 40})
    summarizer.add({"id": "b", "text": "Comet seen"})
    site.show(summarizer.summary())
    page.goto(site.url)
    texts = page.locator("#items .text")
    texts.last.hover()
    place = texts.last.bounding_box()
    summarizer.add({"id": "c", "text": "Bridge collapses", "retweets": 9000})
    summarizer.add({"id": "a", "deleted": True})
    site.show(summarizer.summary())
    expect(texts).to_have_text(["No longer in the summary.", "Comet seen"])
    assert texts.last.bounding_box() == place
    page.get_by_text("1 new item").click()
    expect(texts).to_have_text(["Bridge collapses", "Comet seen"])


def test_a_link_opens_its_story_when_that_arrives_even_under_the_pointer(site, page, summary):
    ferry, _, comet = summary.items
    site.show(summary, items=[ferry])
    page.goto(f"{site.url}?story={comet.story}")
    expect(page.locator("#linked")).to_contain_text("It opens here if it arrives.")
    page.locator("#stories h2").hover()
    site.show(summary)
    expect(row_of(page, "comet").locator(".told").first).to_be_visible()
    expect(page.locator("#linked")).to_be_hidden()


def test_a_deleted_text_goes_at_once_from_picks_lists_and_hits_and_nothing_moves(site, page):
    summarizer = an_hour(k=2)
    text = "ferry strike harbour crews walkout union secret"
    summarizer.add({"id": "inside", "text": text, "created_at": at(5)})
    summarizer.add({"id": "outside", "text": "Knitting secret", "created_at": at(5)})
    ferry, bridge = site.follow(summarizer).items
    page.goto(site.url)
    page.locator("#query").fill("secret")
    for opener in (row_of(page, "ferry").locator("summary"), page.locator("#rest summary")):
        opener.click()
    secrets = page.locator(".told").get_by_text(re.compile("secret"))
    expect(secrets).to_have_count(4)
    place = page.locator("#rest").bounding_box()
    for name in ("inside", "outside", bridge.id):
        summarizer.add({"id": name, "deleted": True})
    site.follow(summarizer)
    expect(secrets).to_have_count(0)
    expect(page.locator("#stories .text")).to_have_text([ferry.text, GONE])
    expect(page.locator("#changes")).to_be_visible()
    assert page.locator("#rest").bounding_box() == place


def test_a_report_starts_by_size_and_undated_posts_have_no_age(page, tmp_path):
    posts, report = tmp_path / "posts.jsonl", tmp_path / "report.html"
    undated = [{"id": p["id"], "text": p["text"]} for p in posts_about(ferry=9, bridge=30)]
    posts.write_text("\n".join(map(json.dumps, undated)))
    command = ["summarize", posts, "--objective", "stories", "--html", report]
    subprocess.run([sys.executable, "-m", "sievestream", *command], check=True)
    page.goto(report.as_uri())
    expect(page.locator("#ordered")).to_contain_text("2 stories, largest first.")
    expect(page.locator(".similar")).to_have_text(["30 posts", "9 posts", "0 posts"])
    expect(page.locator("#order option:enabled")).to_have_text(["rank", "size"])


def test_a_story_that_began_midway_and_kept_its_rate_is_not_rising(site, page):
    summarizer = Summarizer(objective="stories", k=2)
    for one in posts_about(ferry=60, bridge=30):
        name, number = one["id"].split("-")
        first, every = {"ferry": (0, 60), "bridge": (2100, 50)}[name]
        summarizer.add(one | {"created_at": at(first + every * int(number))})
    site.show(summarizer.summary())
    page.goto(site.url)
    expect(page.locator("#stories h2")).to_have_count(2)
    expect(page.locator(".rising:visible")).to_have_count(0)


def test_the_page_says_while_its_coordinator_is_stale(site, page, summary):
    site.show(summary)
    site.loop.call_soon_threadsafe(site.view.show_stale, "<b>Kafka</b> does not answer")
    page.goto(site.url)
    expect(page.locator("#outdated")).to_contain_text("<b>Kafka</b> does not answer")
    site.loop.call_soon_threadsafe(site.view.show_stale, None)
    expect(page.locator("#outdated")).to_be_hidden()


def test_the_page_asks_a_busy_route_again(site, page):
    site.follow(an_hour())
    busy = {"status": 503, "body": "busy: 64 requests", "headers": {"Retry-After": "1"}}
    page.route("**/search?*", lambda route: route.fulfill(**busy), times=1)
    page.goto(site.url)
    page.locator("#query").fill("comet")
    expect(page.locator("#hits")).to_contain_text("Found 12 posts")
