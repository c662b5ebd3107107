"""Dates, windows and groups on the live page and in a report, and a service that restarts."""

import json
import re
import socket
import subprocess
from contextlib import contextmanager, suppress

import feedparser
import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

from accessibility import check_every_look
from apache_kafka import free_port
from sievestream.cli.main import sievestream
from stack import COMMAND, clean_env, eventually, get, write_lines

DAILY = ("--objective", "stories", "--window", "1d", "--group-by", "desk")
FERRY = "Ferry strike ends after harbour crews accept pay offer"
VOLCANO = "Volcano erupts above island villages"


def post(desk, text, day, hour):
    created_at = f"2021-07-{day:02}T{hour:02}:10:00Z"
    return {"text": f"{text} day{day} at{hour}", "desk": desk, "created_at": created_at}


# Made up: from the evening of July 1 to the morning of July 12, with nothing on July 9.
HOURS = {1: (18, 20, 23), 12: (0, 3, 6), 9: ()}
POSTS = [post("north", FERRY, day, h) for day in range(1, 13) for h in HOURS.get(day, (8, 9, 10))]
POSTS += [post("south", VOLCANO, day, 12) for day in (2, 7)]
POSTS.sort(key=lambda one: one["created_at"])


def report_of(folder, posts, *flags):
    path, lines = folder / "report.html", "\n".join(map(json.dumps, posts))
    arguments = ["summarize", "-", "--html", str(path), *flags]
    assert CliRunner().invoke(sievestream, arguments, lines, catch_exceptions=False).exit_code == 0
    return path.as_uri()


def move_to(page, zone):
    page.context.new_cdp_session(page).send("Emulation.setTimezoneOverride", {"timezoneId": zone})


def browse(page, address):
    """What holds for the live page and for a report alike."""
    span, text = page.locator("#span"), page.locator("#stories .text").first
    move_to(page, "America/Los_Angeles")
    page.goto(f"{address}?group=north")
    expect(span).to_have_text(
        re.compile(r"^Jul 12, 2021 UTC · 3 posts · partial: .* up to Jul 12, 2021, 6:10\sAM$")
    )

    for key in ["ArrowLeft"] * 9 + ["ArrowRight"] * 2:
        page.keyboard.press(key)
    expect(text).to_contain_text("day4 ")
    expect(page.locator("#older")).to_be_enabled()
    expect(span).to_have_text("Jul 4, 2021 UTC · 3 posts")
    page.locator("#older").dblclick()
    expect(span).to_have_text("Jul 2, 2021 UTC · 3 posts")
    expect(page.locator("#date")).to_have_value("2021-07-02")

    page.locator("#date").fill("2021-07-01")
    expect(span).to_have_text("Jul 1, 2021 UTC · 3 posts · partial: the data begins in this window")
    page.locator("#date").press("ArrowRight")
    page.locator("#date").fill("2021-07-09")
    expect(page.locator("#notice a")).to_have_text("Jul 8, 2021 UTC")
    page.go_back()
    expect(text).to_contain_text("day1 ")
    page.locator("#date").fill("2021-07-06")
    expect(text).to_contain_text("day6 ")

    page.locator("#group").click()
    page.get_by_role("link", name="south").click()
    expect(page.locator("#notice")).to_have_text(
        "This group has nothing at this time. The nearest is Jul 7, 2021 UTC."
    )
    expect(span).to_have_text("Jul 6, 2021 UTC")
    expect(page.locator("#date")).to_have_value("2021-07-06")
    check_every_look(page)
    page.locator("#notice a").click()
    expect(text).to_contain_text("Volcano")
    expect(page.locator("#older")).to_be_enabled()
    # The group's last window is not the data's last.
    expect(span).to_have_text("Jul 7, 2021 UTC · 1 post")


def test_a_report_is_browsed_by_date_in_utc_and_has_no_feed(page, tmp_path):
    browse(page, report_of(tmp_path, POSTS, *DAILY))
    expect(page.locator("#feed")).to_be_hidden()


@pytest.mark.parametrize(
    ("window", "expected"),
    [("7d", r"^Jul 1\s–\s7, 2021 UTC"), ("1h", r"^Jul 5, 2021, 8:00\s–\s9:00\sAM UTC")],
)
def test_a_date_leads_to_its_first_window_of_any_length(page, tmp_path, window, expected):
    move_to(page, "Pacific/Auckland")
    page.goto(report_of(tmp_path, POSTS, "--window", window))
    page.locator("#date").focus()
    page.keyboard.type("07052021")
    expect(page.locator("#span")).to_have_text(re.compile(expected))


def test_the_live_page_is_browsed_by_date_and_its_links_keep_the_place(stack, page):
    stack.create("source.wire")
    stack.send("source.wire", *POSTS)
    link = "Other=http://127.0.0.1:1/?a=b"
    node = stack.run("all", *DAILY, "--flush-after", "0.2s", "--link", link).ready()
    origin = f"http://127.0.0.1:{node.port}/"
    eventually(lambda: node.get("/summaries")[1].count('"group"') == 13)
    browse(page, origin)
    expect(page.locator("#link")).to_have_attribute(
        "href", "http://127.0.0.1:1/?a=b&group=south&window=2021-07-07T00%3A00%3A00Z"
    )

    page.goto(f"{origin}?group=north")
    expect(page.locator("#feed")).to_be_visible()
    feeds = page.locator("#feed, link[rel=alternate]").evaluate_all("all => all.map(a => a.href)")
    assert feeds == [f"{origin}feed.atom?group=north"] * 2
    entries = feedparser.parse(get(feeds[0])[1]).entries
    assert any("day12" in entry.content[0].value for entry in entries)
    assert all(FERRY in one.content[0].value and one.link.startswith(origin) for one in entries)


def test_a_stopped_service_is_told_in_view_and_comes_back_with_the_same_stories(stack, page):
    stack.create("source.wire")
    texts = [FERRY, VOLCANO, "Council approves new library budget", "Striker scores twice in final"]
    stack.send("source.wire", *({"text": f"{text} take{n}"} for text in texts for n in range(5)))
    node = stack.run("all", "--objective", "stories").ready()
    before = stack.summary(seen=20)
    page.set_viewport_size({"width": 360, "height": 300})
    page.goto(f"http://127.0.0.1:{node.port}/")
    stories, stale = page.locator("#stories h2 bdi"), page.locator("#stale")
    expect(stories.nth(3)).to_be_visible()
    expect(page.locator("#stories")).to_contain_text(before["items"][-1]["text"])
    headings = stories.all_text_contents()
    expect(stale).to_be_hidden()

    page.evaluate("window.neverReloaded = true; scrollTo(0, 400)")
    node.terminate()
    expect(stale).to_contain_text("This page is stale")
    expect(stale).to_be_in_viewport(ratio=1)
    expect(page.locator("#connection")).not_to_be_in_viewport()
    assert node.wait(15) == 0
    node = stack.run("all", "--objective", "stories", port=node.port)
    expect(stale).to_be_hidden()
    expect(page.locator("#connection")).to_have_text("Live")
    expect(stories).to_have_text(headings)
    assert page.evaluate("window.neverReloaded")
    after = json.loads(node.get("/summary")[1])
    assert [(one["story"], one["posts"]) for one in after["items"]] == [
        (one["story"], one["posts"]) for one in before["items"]
    ]


def first_of_two_free_ports():
    with suppress(OSError), socket.create_server(("127.0.0.1", (port := free_port()) + 1)):
        return port
    return None


@contextmanager
def demo(*arguments):
    """Yields the address of its stories page."""
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "demo", *arguments], env=clean_env(), **pipes) as process:
        try:
            yield process.stderr.readline().split()[-1]
        finally:
            process.terminate()


def test_the_demos_stories_page_recovers_on_its_port_after_a_restart(page, tmp_path):
    port = eventually(first_of_two_free_ports)
    arguments = write_lines(tmp_path / "posts.jsonl", POSTS), "--http", f"127.0.0.1:{port}"
    with demo(*arguments) as address:
        assert address == f"http://127.0.0.1:{port + 1}/"
        eventually(lambda: get(address)[0] == 200)
        page.goto(address)
        expect(page.locator("#stories")).to_contain_text(FERRY)
    expect(page.locator("#stale")).to_be_visible()
    check_every_look(page)
    with demo(*arguments):
        expect(page.locator("#stale")).to_be_hidden()
        expect(page.locator("#stories")).to_contain_text(FERRY)
