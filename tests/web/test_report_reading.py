"""What a report says, on a screen, with no scripts, in a spreadsheet and on paper.

The data is made up, but for banking77.
"""

import asyncio
import csv
import json
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

from accessibility import check_every_look
from apache_kafka import free_port
from made_up_stories import posts_about
from sievestream import Summarizer
from sievestream.cli.main import sievestream
from sievestream.web import routes
from sievestream.web.view import View
from tools import require

BANKING = Path(__file__).parents[3] / "shared/data/labelled/tickets/banking77.jsonl"
MARKUP = "</noscript></script><img src=x onerror=ran=1>"
FORMULA = '=HYPERLINK("x","y")'
STRAYS = ["Zebras nap at noon", "Großes Quiz im Rathaus", f"{'Lorem ' * 400}needle"]
FERRY_BY_DAY = {1: 20, 2: 30, 3: 15}


def records():
    """Two stories and three strays, from July 1 to the noon of July 3."""
    days = [day for day, count in FERRY_BY_DAY.items() for _ in range(count)]
    posts = posts_about(ferry=65, bridge=32)
    for post in posts:
        name, number = post["id"].split("-")
        day = days[int(number)] if name == "ferry" else 1
        post["created_at"] = f"2021-07-0{day}T{'00' if day == 1 else '12'}:00:00Z"
        if name == "bridge":
            post["text"] = f"{FORMULA} {post['text']} {MARKUP}"
    strays = [
        {"id": f"stray-{n}", "text": text, "created_at": "2021-07-02T08:00:00Z"}
        for n, text in enumerate(STRAYS)
    ]
    return posts + strays


def made(folder, *arguments):
    path = folder / "report.html"
    arguments = ["summarize", *map(str, arguments), "--objective", "stories", "--html", str(path)]
    assert CliRunner().invoke(sievestream, arguments, catch_exceptions=False).exit_code == 0
    return path.as_uri()


def written(path, posts):
    path.write_text("\n".join(map(json.dumps, posts)))
    return path


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private")
    return made(folder, written(folder / "news.jsonl", records()), "--k", 2)


def check_finds(page, words, found, among):
    page.locator("#query").fill(words)
    note = f"Found {found} with “{words}” among the {among} searched."
    expect(page.locator("#hits .note")).to_have_text(note)


def printed(page, folder):
    """The PDF's text, with the browser's own header and footer asked for, as a user gets them."""
    require(None if shutil.which("pdftotext") else "pdftotext is not installed")
    page.pdf(path=folder / "page.pdf", print_background=True, display_header_footer=True)
    command = ["pdftotext", "-layout", folder / "page.pdf", "-"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def mean_shade(folder):
    """Of the PDF's first page, from 0 for black to 255 for white."""
    command = ["pdftoppm", "-gray", "-r", "20", "-l", "1", folder / "page.pdf"]
    pixels = subprocess.run(command, capture_output=True, check=True).stdout.split(b"\n", 3)[3]
    return sum(pixels) / len(pixels)


def test_search_and_everything_else_read_the_whole_sample(page, report):
    page.goto(report)
    page.locator("#rest summary").click()
    expect(page.locator("#rest blockquote")).to_have_count(3)
    check_finds(page, "ferr", "65 posts", 100)
    for words, found in [("GROSSES quiz", "stray-1"), ("needle", "stray-2")]:
        check_finds(page, words, "1 post", 100)
        expect(page.locator("#hits .id")).to_contain_text(found)


@pytest.mark.skipif(not BANKING.exists(), reason="banking77 is not here")
def test_searching_banking77_for_refund_finds_37_tickets(page, tmp_path):
    page.goto(made(tmp_path, BANKING))
    check_finds(page, "refund", "37 posts", "2,762")


def test_the_periods_show_each_change_and_compare_a_partial_one_by_its_rate(page, report):
    page.goto(report)
    expect(page.locator("#periods h2")).to_have_text("Stories by day")
    table = page.locator("#periods").get_by_role("table")
    heads = ["Story", "Jul 1, 2021", "Jul 2, 2021", "Jul 3, 2021partial"]
    expect(table.locator("thead th")).to_have_text(heads)
    expect(table.locator("tbody tr").first.locator("td")).to_have_text(["20", "30+50%", "150%"])
    expect(table.locator("tbody tr").last).to_have_text("Everything else03from 00-100%")
    bars = page.locator("#periods .bars > div")
    heights = bars.evaluate_all("all => all.map(bar => bar.firstChild.offsetHeight)")
    assert [round(20 * height / heights[0]) for height in heights] == [*FERRY_BY_DAY.values()]
    expect(bars.last).to_have_class("partial")
    check_every_look(page)


def test_the_tables_download_as_csv_in_which_text_stays_text(page, report):
    def downloaded(name):
        with page.expect_download() as download:
            page.get_by_role("link", name=f"{name} as CSV").click()
        with download.value.path().open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    page.goto(report)
    stories, periods = downloaded("Stories"), downloaded("Periods")
    counts = [(row["posts"], row["share"]) for row in stories]
    assert counts == [("65", "0.65"), ("32", "0.32"), ("3", "0.03")]
    assert stories[1]["example"].startswith(f"'{FORMULA} bridge")
    assert stories[2]["label"] == "Everything else"
    cells = [(row["posts"], row["change"], row["part_of_period"]) for row in periods]
    assert cells[:3] == [("20", "", "1"), ("30", "0.5", "1"), ("15", "0", "0.5")]
    assert cells[4] == ("0", "-1", "1")


def test_a_report_names_its_files_and_options_and_says_what_it_covers(page, tmp_path):
    files = [written(tmp_path / "a<b>.jsonl", records()[:50])]
    files.append(written(tmp_path / "c.jsonl", records()[50:]))
    options = "--words", "bridge,zebras", "--half-life", "2d", "--group-by", "lang", "--trending"
    page.goto(made(tmp_path, *files, *options))
    expect(page.locator("#summary")).to_be_visible()
    expect(page).to_have_title("Report on a<b>.jsonl and c.jsonl")
    expect(page.locator("h1")).to_have_text(page.title())
    coverage, flags = page.locator(".about").all_inner_texts()
    assert coverage.startswith("It read 100 records, and covers 33 posts. Not used: 67 without")
    assert sorted(flags.split(" --")[1:]) == [
        *("group-by lang", "half-life 2d", "objective stories", "trending", "words bridge,zebras")
    ]
    assert str(tmp_path) not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("objective", ["stories", "keywords"])
def test_undated_records_get_no_dates_and_no_words_of_the_service(page, tmp_path, objective):
    lines = "\n".join(json.dumps({"text": post["text"]}) for post in records())
    arguments = ["summarize", "-", "--objective", objective, "--html", str(tmp_path / "r.html")]
    CliRunner().invoke(sievestream, arguments, lines, catch_exceptions=False)
    page.goto((tmp_path / "r.html").as_uri())
    expect(page.locator("#summary")).to_be_visible()
    if objective == "stories":
        page.locator("#stories summary").first.click()
        expect(page.locator("#stories blockquote").first).to_be_visible()
    text = page.locator("body").inner_text()
    assert not re.search(r"(?i)coordinator|\brounds|\b(19|20)\d\d\b|\d:\d\d|periods", text)


def test_an_undated_file_does_not_stretch_the_periods_to_today(page, tmp_path):
    undated = written(tmp_path / "b.jsonl", [{"text": "Otters swim"}])
    page.goto(made(tmp_path, written(tmp_path / "a.jsonl", records()), undated))
    expect(page.locator("#periods h2")).to_have_text("Stories by day")
    expect(page.locator(".about").first).to_contain_text("Some posts have no date")


def test_a_report_says_when_its_sample_is_not_all_of_the_posts(page, tmp_path):
    page.goto(made(tmp_path, written(tmp_path / "a.jsonl", records()), "--sample", 40))
    expect(page.locator(".about").first).to_contain_text(
        "covers 100 posts. All are counted. A sample of 40 is kept"
    )


def test_a_report_is_readable_with_scripts_off(page, report):
    plain = page.context.browser.new_page(java_script_enabled=False)
    plain.goto(report)
    rows = [row.locator("td").all_inner_texts() for row in plain.locator("tr").all()[1:]]
    assert [row[1:] for row in rows] == [["65", "65.0%"], ["32", "32.0%"], ["3", "3.0%"]]
    assert MARKUP in rows[1][0]
    assert rows[2][0] == "Everything else"
    assert plain.locator("img").count() == 0
    assert "Connecting" not in plain.locator("body").inner_text()
    assert plain.title() == "Report on news.jsonl"


def check_prints_whole(page, folder):
    page.emulate_media(color_scheme="dark")
    page.locator("#stories summary").first.click()
    expect(page.locator("#stories blockquote").nth(63)).to_be_attached()
    expect(page.locator("#periods")).to_be_visible()
    text = printed(page, folder)
    assert len(set(re.findall(r"ferry-\d+", text))) == 65
    assert all(words in text for words in ("Stories by day", "+50%", "Everything else"))
    assert not re.search(
        "More posts|Link to|CSV|Feed|Search|Order by|Figures|file:|127.0.0.1", text
    )
    assert b"file:" not in (folder / "page.pdf").read_bytes()
    assert mean_shade(folder) > 220
    page.emulate_media(media="print")
    expect(page.locator("button, input, select, summary").filter(visible=True)).to_have_count(0)


def test_a_report_prints_whole_in_light_colours_with_no_controls_or_paths(page, report, tmp_path):
    page.goto(report)
    check_prints_whole(page, tmp_path)


@pytest.fixture
def live_page():
    """The address of the routes, in a thread of their own: the browser's calls block this one."""
    summarizer = Summarizer(objective="stories", k=2)
    summarizer.extend(records())
    summary = summarizer.summary()
    sample = summarizer._stream.sampled(summary)

    async def sampled(_key):
        return sample

    async def posts_of(story):
        return [one.post for one in sample if one.story == story]

    async def serve():
        view = View(serves_summary=True)
        view.sampled, view.posts_of = sampled, posts_of
        view.show(summary)
        async with routes.listening(view, address):
            listening.set()
            await asyncio.to_thread(finished.wait)

    address, listening, finished = f"127.0.0.1:{free_port()}", Event(), Event()
    with ThreadPoolExecutor() as threads:
        serving = threads.submit(asyncio.run, serve())
        listening.wait(10)
        yield f"http://{address}/"
        finished.set()
        serving.result()


def test_the_live_page_has_the_periods_and_prints_whole(live_page, page, tmp_path):
    page.goto(live_page)
    check_prints_whole(page, tmp_path)
