"""`summarize --html`, opened from disk in a real browser."""

import json
import re

import av
import numpy as np
import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

from accessibility import check_every_look
from sievestream import Summarizer
from sievestream.cli.main import sievestream
from sievestream.model import limits
from sievestream.web import report
from summarize_command import summarized

HOSTILE = "</script><script>ran=1</script><!--<script> ]]> <img src=x onerror=ran=1> \u202e\x07"
TEXTS = {
    "north": "Ferry strike ends after harbour crews accept pay offer",
    HOSTILE: f"Volcano erupts above island villages {HOSTILE}",
}
EMPTY_BYTES = len(report.filled("", [], b"", b""))
SPLIT = ("--objective", "stories", "--window", "1d", "--group-by", "desk")


def posts(days=2, copies=6):
    """Made-up posts: for each day and desk, one story."""
    records = [
        {
            "id": f"{day}-{place}-{copy}",
            "text": f"{text} day{day} take{copy}",
            "desk": desk,
            "source": f"<b>{copy}</b>",
            "url": "javascript:ran=1",
            "created_at": f"2021-07-{day:02}T10:{copy:02}:00Z",
        }
        for day in range(1, days + 1)
        for place, (desk, text) in enumerate(TEXTS.items())
        for copy in range(copies)
    ]
    return "\n".join(map(json.dumps, records))


def summarized_to(path, lines, *flags):
    arguments = ["summarize", "-", "--html", str(path), *flags]
    assert CliRunner().invoke(sievestream, arguments, lines, catch_exceptions=False).exit_code == 0


def data_of(path):
    return json.loads(re.search(r'application/json">(.*?)</script>', path.read_text())[1])


def left_out_of(path):
    return "".join(re.findall(r'class="about">(To stay within.*?)</p>', path.read_text()))


def press(page, target, key="Enter"):
    """Reaches it with Tab alone."""
    for _ in range(30):
        if target.evaluate("element => element === document.activeElement"):
            return page.keyboard.press(key)
        page.keyboard.press("Tab")
    raise AssertionError("the keyboard cannot reach it")


def test_a_report_is_browsed_by_keyboard_loads_nothing_and_keeps_text_as_text(page, tmp_path):
    summarized_to(path := tmp_path / "report.html", posts(), *SPLIT, "--k", "1")
    asked, complaints = [], []
    page.on("request", lambda request: asked.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(path.as_uri())
    text = page.locator("#stories .text").first
    expect(text).to_contain_text("day2")
    expect(page.locator(".about").first).to_have_text("It read 24 records, and covers 24 posts.")
    press(page, page.locator("#group"))
    page.keyboard.type("SCRIPT")
    page.keyboard.press("Enter")
    expect(text).to_contain_text(HOSTILE[:-3])
    press(page, page.locator("#older"))
    expect(text).to_contain_text("day1")
    page.reload()
    expect(text).to_contain_text(re.compile("Volcano.*day1"))
    press(page, page.locator("#stories summary").last)
    for copy in range(6):
        expect(page.locator("#stories").get_by_text(f"day1 take{copy}").first).to_be_visible()
    assert page.locator("img, [href^=javascript]").count() == 0
    assert page.evaluate("window.ran") is None
    assert {url.partition("?")[0] for url in asked} == {path.as_uri()}
    assert not complaints
    check_every_look(page)


def test_a_report_on_video_shows_each_chosen_frame(page, tmp_path):
    with av.open(tmp_path / "clip.mp4", "w") as clip:
        stream = clip.add_stream("mpeg4", 10, width=64, height=40)
        for shade in (0, 0, 255, 255):
            frame = av.VideoFrame.from_ndarray(np.full((40, 64, 3), shade, np.uint8), "rgb24")
            clip.mux(stream.encode(frame))
        clip.mux(stream.encode())
    path = tmp_path / "report.html"
    arguments = ["summarize", str(tmp_path / "clip.mp4"), "--k", "2", "--html", str(path)]
    CliRunner().invoke(sievestream, arguments, catch_exceptions=False)
    page.goto(path.as_uri())
    expect(page.locator("#items img")).to_have_count(2)
    shade = """async (image) => {
        await image.decode();
        const canvas = new OffscreenCanvas(1, 1).getContext("2d");
        canvas.drawImage(image, 0, 0);
        return Math.round(canvas.getImageData(0, 0, 1, 1).data[0] / 255);
    }"""
    for row in page.locator("#items > li").all():
        is_white = not re.search(r"0:00\.[01]0", row.locator(".text").inner_text())
        assert row.locator("img").evaluate(shade) == is_white


@pytest.mark.parametrize(
    ("room", "loss", "kept"),
    [
        (10**6, None, 8),
        (35_000, "of 240 sampled posts (from the ends", 8),
        (9000, "of 8 summaries", 1),
    ],
)
def test_a_report_keeps_to_its_limit_and_says_what_it_left_out(
    tmp_path, monkeypatch, room, loss, kept
):
    limit = EMPTY_BYTES + room
    monkeypatch.setattr(limits, "REPORT_BYTES", limit)
    summarized_to(path := tmp_path / "report.html", posts(4, 30), *SPLIT, "--k", "1")
    data = data_of(path)
    assert path.stat().st_size <= limit
    assert loss in left_out_of(path) if loss else left_out_of(path) == ""
    assert "long sampled posts" not in left_out_of(path)
    lost = re.search(r"(\d+) of 240 sampled", left_out_of(path))
    if kept == 8:
        assert sum(map(len, data["samples"])) == 240 - (int(lost[1]) if lost else 0)
    assert len(data["summaries"]) >= kept
    assert data["summaries"][-1]["window"]["start"] == "2021-07-04T00:00:00Z"


def test_one_summary_beyond_the_limit_is_shortened(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "REPORT_BYTES", EMPTY_BYTES + 9000)
    summarized_to(path := tmp_path / "report.html", json.dumps({"text": "dam < " * 5000}))
    assert data_of(path)["summaries"][0]["items"][0]["text"].startswith("dam < dam")
    assert "the ends of long texts" in left_out_of(path)


def test_long_sampled_posts_lose_their_ends_before_any_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "REPORT_BYTES", EMPTY_BYTES + 100_000)
    long = "\n".join(json.dumps({"text": f"dam{n} opens " * 500}) for n in range(20))
    summarized_to(path := tmp_path / "report.html", long, "--objective", "stories", "--k", "1")
    assert "leaves out the ends of long sampled posts" in left_out_of(path)
    assert [len(post["text"]) for post in data_of(path)["samples"][0]] == [2000] * 20


def test_an_unwritable_path_is_refused_before_the_input_is_read(tmp_path):
    read = summarized("{broken", "--html", str(path := tmp_path / "absent" / "report.html"))
    assert read.said == f"cannot write {path}: No such file or directory"


def test_a_notebook_shows_each_story_s_label():
    summarizer = Summarizer(objective="stories", k=1)
    summarizer.extend(map(json.loads, posts(1).splitlines()[:6]))
    summary = summarizer.summary()
    assert f">{summary.items[0].label}</td>" in summary._repr_html_()


@pytest.mark.parametrize(
    ("last", "muted", "said"),
    [
        (3600, True, ["the last hour", "a mute is on"]),
        (5400, None, ["the last 90 minutes"]),
        (None, None, []),
    ],
)
def test_the_page_says_what_span_it_shows_and_that_a_mute_is_on(tmp_path, page, last, muted, said):
    path = tmp_path / "report.html"
    summarized_to(path, posts(days=1), "--objective", "stories")
    fields = json.dumps({"last": last, "muted": muted})[1:-1]
    path.write_text(path.read_text().replace('"objective":', f'{fields},"objective":'))
    page.goto(path.as_uri())
    expect(page.locator("#scope")).to_contain_text("as of")
    assert page.locator("#scope").inner_text().split(" · ")[2:-1] == said
