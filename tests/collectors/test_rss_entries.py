"""What `collect rss` makes of an entry: its text, date, source and identity. All are made up."""

import asyncio
import json
from html import escape

import msgspec
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from recorder import Recorder
from sievestream.collectors import rss, rss_documents
from sievestream.collectors.output import Filters, digest
from sievestream.collectors.rss import Memory

NOW = 1_800_000_000
MONDAY, TUESDAY = "Mon, 10 Jun 2024 18:45:00 GMT", "Tue, 11 Jun 2024 18:45:00 GMT"
HEADLINES = ["Dam overflows", "Choir wins prize", "Mine closes", "Comet seen", "Tram fares rise"]


def entry(guid, title, summary="", date="", more=""):
    return (
        f'<item><guid isPermaLink="false">{guid}</guid><title>{title}</title>'
        f"<description>{escape(summary)}</description><pubDate>{date}</pubDate>{more}</item>"
    )


def feed(*entries):
    return f'<rss version="2.0"><channel><title>Made up</title>{"".join(entries)}</channel></rss>'


def read(xml):
    body = xml if isinstance(xml, bytes) else xml.encode()
    return rss_documents.entries(rss_documents.recognise(body, ""), "http://a.example/")


def texts(*entries):
    return [found.text for found in reversed(read(feed(*entries)))]


def polls(*documents, memory=None):
    """The items that each poll sends, with a restart after each."""
    memory, sent = memory or Memory(), []
    for document in documents:
        sent.append([item for one in read(document) if (item := memory.news("feed", one, NOW))])
        memory = msgspec.json.decode(msgspec.json.encode(memory), type=Memory)
    return sent


def collected(*bodies):
    """What the collector gives out when a local server answers with each of these in turn."""
    output, left = Recorder(), list(bodies)

    async def run():
        done = asyncio.Event()

        async def answer(_):
            if left:
                return web.Response(body=left.pop(0), content_type="text/xml", charset="utf-8")
            done.set()
            return web.Response(status=304)

        async with RawTestServer(answer) as site, asyncio.timeout(60), asyncio.TaskGroup() as tasks:
            urls = [str(site.make_url("/feed"))]
            task = tasks.create_task(
                rss.collect(output, None, urls=urls, every=0.01, filters=Filters())
            )
            await done.wait()
            task.cancel()

    asyncio.run(run())
    return output


def test_dates_in_any_spelling_are_read_and_an_unreadable_one_warns_once():
    dates = [
        "lun, 10 giu 2024 20:45:00 +0200",
        "Seg, 10 Jun 2024 15:45:00 -0300",
        "Mond, 10 June 2024 14:45:00 edt",
        "Mon, 10 Jun 2024 18:45:00 0000",
        "Jun 10 2024 06:45:00 PM",
        "2024/6/10 18:45:00",
        "Mon, 10 Jun 2024 20:45:00 CEST",
        "Mon, 10 Jun 2024 19:45:00 BST",
        "Mon, 10 Jun 2024 12:45:00 CST",
        "Tue, 11 Jun 2024 00:15:00 +05:30",
    ]
    entries = [entry(n, f"Entry {n}", date=date) for n, date in enumerate([*dates, "teatime"])]
    output = collected(feed(*entries).encode(), feed(*entries, " ").encode())
    assert [item["created_at"] for item in output.sent[:-1]] == ["2024-06-10T18:45:00Z"] * 10
    assert output.sent[-1]["text"] == "Entry 10"
    [warning] = output.warnings
    assert "teatime" in warning


@pytest.mark.parametrize("date", ["", "Thu, 01 Jan 1970 00:00:00 GMT", "0001-01-01T00:00:00Z"])
def test_a_date_that_stands_for_none_gives_no_warning(date):
    [found] = read(feed(entry(1, "Dam overflows", date=date)))
    assert (found.published, found.warning) == (None, None)


def test_the_rest_of_the_feed_settles_a_date_that_has_two_meanings():
    doubtful = entry(1, "A", date="10/06/2024 18:45")
    assert "10/06/2024" in read(feed(doubtful))[0].warning
    assert read(feed(doubtful, entry(2, "B", date="13/06/2024")))[0].published == 1_718_045_100
    chinese = feed("<language>zh-CN</language>", entry(1, "A", date="11 Jun 2024 02:45:00 CST"))
    assert read(chinese)[0].published == 1_718_045_100


def templated(template, titles=HEADLINES):
    return [entry(title, title, template.format(title, len(title))) for title in titles]


def test_a_template_is_left_out_though_most_entries_have_no_summary():
    bare = [entry(n, f"Note {n}") for n in range(20)]
    entries = templated("Story: http://a.example/{1} Votes: {1} # Replies: 0")
    sent = collected(feed(*entries, *bare).encode()).sent
    assert [item["text"] for item in sent[:-6:-1]] == HEADLINES


@pytest.mark.parametrize(
    "template",
    [
        "OWN The post {0} appeared first on Valley News.",
        "Subscribe today! OWN",
        "OWN Lire la suite…",
        "OWN submitted by <a>/u/{0:.3}</a> <a>[link]</a>",
        "OWN eingereicht von <a>/u/{0:.3}</a> <a>[Link]</a> <a>[Kommentare]</a>",
    ],
)
def test_an_entry_keeps_its_own_words_beside_a_template(template):
    own = {title: f"About {title.lower()}." for title in HEADLINES}
    entries = [entry(t, t, template.format(t).replace("OWN", own[t])) for t in HEADLINES]
    assert texts(*entries) == [f"{title}\n\n{own[title]}" for title in HEADLINES]


@pytest.mark.parametrize(
    "labels",
    [
        '<a href="/{1}">Comments</a>',
        "submitted by <a>/u/{0:.3}</a> <a>[link]</a> <a>[comments]</a>",
    ],
)
def test_a_summary_of_nothing_but_link_labels_is_left_out(labels):
    assert texts(*templated(labels)) == HEADLINES


def test_a_subject_that_every_entry_names_is_not_boilerplate():
    own = {title: f"The city council {title.lower()}." for title in HEADLINES}
    assert texts(*(entry(t, t, own[t]) for t in own)) == [f"{t}\n\n{own[t]}" for t in own]


def test_the_site_name_after_most_headlines_is_left_out():
    assert texts(*(entry(title, f"{title} | Valley News") for title in HEADLINES)) == HEADLINES


def test_no_edit_is_sent_when_the_shared_text_shifts_or_a_count_in_it_changes():
    five = templated("Sent from the valley desk. Votes: 1")
    voted = templated("Sent from the valley desk. Votes: 2")
    sent = polls(feed(*five), feed(*five[:2]), feed(*five), feed(*voted), feed(*voted[:2]))
    assert list(map(len, sent)) == [5, 0, 0, 0, 0]


def test_an_aggregator_gives_each_headline_once_and_names_the_outlet():
    repeated = '<a href="/1">Mine closes</a>&nbsp;<font>Hill Times</font>'
    source = '<source url="http://b.example/">Hill Times</source>'
    document = feed(
        entry(2, "Dam overflows"), entry(1, "Mine closes - Hill Times", repeated, more=source)
    )
    sent = collected(document.encode()).sent
    assert [item["text"] for item in sent] == ["Mine closes", "Dam overflows"]
    assert sent[0]["source"] == "Hill Times"
    assert sent[1]["source"].endswith("/feed")


def test_nothing_nested_in_an_entry_replaces_its_headline():
    nested = [
        "<image>x</image><author><name>N</name><title>Editor</title><link>/n</link></author>",
        "<image><title>A photo</title><description>Of a dam</description></image>",
        "<image>x</image><staff><title>Editor</title><description>Edits</description></staff>",
    ]
    entries = [entry(n, f"T{n}", f"S{n}", more=f"<link>/a</link>{x}") for n, x in enumerate(nested)]
    sent = collected(feed(*entries).encode()).sent
    assert [item["text"] for item in sent] == ["T2\n\nS2", "T1\n\nS1", "T0\n\nS0"]
    assert all(item["url"].endswith("/a") for item in sent)


def test_a_bad_byte_costs_one_character_and_warns():
    body = feed(entry(1, "Мост открыт"), entry(2, "Cut ~")).encode().replace(b"~", b"\xd1")
    output = collected(body)
    assert [item["text"] for item in output.sent] == ["Cut \ufffd", "Мост открыт"]
    assert "bytes cannot be read" in output.warnings[0]


@pytest.mark.parametrize(
    ("title", "encoding", "declared", "bad"),
    [
        ("Мост открыт", "cp1251", "windows-1251", b"\x98"),
        ("橋が開通しました", "shift_jis", "shift_jis", b"\x81 "),
        ("橋が開通しました", "iso-2022-jp", "ISO-2022-JP", b""),
        ("Pont fermé", "cp1252", "utf-8", b""),
        ("Pont fermé", "utf-8", "iso-8859-1", b""),
    ],
)
def test_other_encodings_survive_a_bad_byte_or_a_wrong_name(title, encoding, declared, bad):
    xml = f'<?xml version="1.0" encoding="{declared}"?>' + feed(entry(1, "~"), entry(2, title))
    assert read(xml.encode(encoding).replace(b"~", bad))[0].text == title


def test_a_new_guid_makes_no_duplicate_and_a_reused_one_with_a_new_date_is_a_new_entry():
    first, second = (
        feed(entry(f"x{n}", "Mine closes", date=MONDAY), entry("fixed", f"Report {n}", date=date))
        for n, date in enumerate([MONDAY, TUESDAY])
    )
    old, other, new = collected(first.encode(), second.encode()).sent
    assert (other["text"], new["text"]) == ("Mine closes", "Report 1")
    assert (new["created_at"], "edited_at" in new) == ("2024-06-11T18:45:00Z", False)
    assert new["id"] != old["id"]


def test_a_guid_and_a_query_that_both_change_make_no_duplicate():
    documents = (feed(entry(n, "A", date=MONDAY, more=f"<link>/a?s={n}</link>")) for n in range(3))
    assert list(map(len, polls(*documents))) == [1, 0, 0]


def test_the_same_notice_on_another_day_is_a_new_entry():
    documents = (feed(entry(date, "Road closed", date=date)) for date in (MONDAY, TUESDAY))
    assert list(map(len, polls(*documents))) == [1, 1]


def test_an_edit_goes_to_the_entry_that_now_has_the_guid():
    wordings = [("A", MONDAY), ("B", TUESDAY), ("C", TUESDAY)]
    _, [new], [edit] = polls(*(feed(entry(1, title, date=date)) for title, date in wordings))
    assert (edit["id"], "edited_at" in edit) == (new["id"], True)


def test_a_memory_of_version_1_repeats_nothing_though_boilerplate_is_now_left_out():
    sent = {digest(t): [digest(f"{t}\n\nFrom our desk. None"), 1e9, None] for t in HEADLINES}
    memory = msgspec.json.decode(json.dumps({"version": 1, "sent": sent}), type=Memory)
    assert polls(feed(*templated("From our desk.")), memory=memory) == [[]]
    assert memory.version == 2


def test_the_servers_charset_is_used_where_the_feed_names_none():
    xml = rss_documents.recognise(feed(entry(1, "Мост открыт")).encode("koi8-r"), "KOI8-R")
    assert "Мост открыт" in xml.decode()
