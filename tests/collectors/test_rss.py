"""`collect rss` against made-up feeds on loopback."""

import asyncio
import gzip
import json
import sys
import time
from collections import defaultdict
from contextlib import asynccontextmanager, suppress
from datetime import datetime
from functools import partial, wraps

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from recorder import Recorder, until
from sievestream.collectors import download, rss, rss_documents, rss_process
from sievestream.collectors.output import Filters
from sievestream.model.errors import SievestreamError, UsageError

collect = partial(rss.collect, filters=Filters())


def story(test):
    return wraps(test)(lambda **fixtures: asyncio.run(asyncio.wait_for(test(**fixtures), 20)))


def entry(guid, title, more=""):
    return f'<item><guid isPermaLink="false">{guid}</guid><title>{title}</title>{more}</item>'


def feed(*entries):
    head = '<rss version="2.0"><channel><title>Made up</title><language>en-GB</language>'
    return f"{head}{''.join(entries)}</channel></rss>"


def read(xml):
    document = rss_documents.recognise(xml if isinstance(xml, bytes) else xml.encode(), "")
    return rss_documents.entries(document, "http://news.example/feeds/all")


QUAKE, VOTE = entry(1, "Quake shakes the coast"), entry(2, "Council votes on the bridge")


class Site(RawTestServer):
    """A path has a document or a handler, or a list of those to give in turn."""

    def __init__(self, **pages):
        super().__init__(self.answer)
        self.pages, self.asked = pages, defaultdict(list)

    async def answer(self, request):
        self.asked[request.path[1:]].append((time.monotonic(), request.headers))
        page = self.pages[request.path[1:]]
        if isinstance(page, list):
            page = page.pop(0) if len(page) > 1 else page[0]
        if callable(page):
            return await page(request)
        return web.Response(text=page, content_type="application/xml")

    def at(self, name):
        return str(self.make_url(f"/{name}"))

    async def polled(self, name, times=2):
        goal = len(self.asked[name]) + times
        await until(lambda: len(self.asked[name]) >= goal)


def reply(status=200, body=None, **headers):
    async def handler(_):
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        return web.Response(status=status, body=body, headers=named)

    return handler


async def stall(_):
    await asyncio.sleep(20)


async def drop(request):
    response = web.StreamResponse(headers={"Content-Length": "9999"})
    await response.prepare(request)
    await response.write(feed(VOTE).encode())
    request.transport.close()
    return response


@asynccontextmanager
async def collecting(*urls, state=None, output=None, **options):
    output = output or Recorder()
    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(collect(output, state, urls=list(urls), every=0.02, **options))
        yield output
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@pytest.mark.server
@story
async def test_an_entry_is_sent_again_only_when_it_changes_even_after_a_restart(tmp_path):
    async with Site(a=feed(QUAKE)) as site:
        async with collecting(site.at("a"), state=tmp_path) as before:
            await site.polled("a", 3)
        site.pages["a"] = [feed(QUAKE), feed(entry(1, "No quake")), feed(entry(1, "Small quake"))]
        async with collecting(site.at("a"), state=tmp_path) as after:
            await site.polled("a", 5)
    [first], [second, third] = before.sent, after.sent
    assert (first["text"], first["lang"]) == ("Quake shakes the coast", "en")
    assert "edited_at" not in first
    assert (third["id"], third["created_at"]) == (first["id"], first["created_at"])
    assert datetime.fromisoformat(second["edited_at"]) < datetime.fromisoformat(third["edited_at"])


@story
async def test_what_was_never_acknowledged_is_sent_again(tmp_path):
    away = Recorder()
    away.acknowledging = False
    async with Site(a=feed(QUAKE)) as site:
        async with collecting(site.at("a"), state=tmp_path, output=away):
            await until(lambda: away.sent)
        async with collecting(site.at("a"), state=tmp_path) as output:
            await until(lambda: output.sent)


@story
async def test_a_broken_state_file_is_reported_and_replaced(tmp_path):
    async with Site(a=feed(QUAKE)) as site:
        async with collecting(site.at("a"), state=tmp_path):
            await site.polled("a")
        next(tmp_path.iterdir()).write_text("{")
        async with collecting(site.at("a"), state=tmp_path) as output:
            await until(lambda: output.sent)
    assert "cannot be read" in output.warnings[0]


@story
async def test_a_poll_names_itself_and_asks_only_for_changes():
    date = "Mon, 01 Jan 2024 00:00:00 GMT"
    packed = gzip.compress(feed(QUAKE).encode())
    whole = reply(200, packed, ETag='"1"', Last_Modified=date, Content_Encoding="gzip")
    async with Site(a=[whole, reply(304)]) as site, collecting(site.at("a")) as output:
        await site.polled("a", 3)
    headers = site.asked["a"][2][1]
    assert (headers["If-None-Match"], headers["If-Modified-Since"]) == ('"1"', date)
    assert headers["User-Agent"].startswith("sievestream/")
    assert (len(output.sent), output.warnings) == (1, [])


@story
async def test_retry_after_is_obeyed():
    pages = [reply(429, Retry_After="1"), feed(QUAKE)]
    async with Site(a=pages) as site, collecting(site.at("a")) as output:
        await until(lambda: output.sent)
    assert site.asked["a"][1][0] - site.asked["a"][0][0] >= 0.99


@story
async def test_only_a_permanent_redirect_is_remembered_and_ids_survive_it():
    plain = feed("<item><guid>7</guid><title>Quake</title></item>")
    site = Site(old=[plain, reply(301, Location="/new")], new=reply(302, Location="/x"), x=plain)
    async with site, collecting(site.at("old")) as output:
        await site.polled("new", 4)
    assert len(site.asked["old"]) == 2
    [item] = output.sent
    assert item["source"].endswith("/old")
    assert "url" not in item


@story
async def test_a_feed_that_is_gone_is_not_asked_again():
    async with Site(a=reply(410)) as site:
        with pytest.raises(SievestreamError, match="no feed left"):
            await collect(Recorder(), None, urls=[site.at("a")], every=0.01)
    assert len(site.asked["a"]) == 1


@pytest.mark.parametrize(
    ("trouble", "warning"),
    [
        (stall, "took too long"),
        (drop, "dropped"),
        (reply(200, b"\x1f\x8b Not packed", Content_Encoding="gzip"), "damaged"),
        (reply(500), "status 500"),
        (reply(302, Location="/a"), "circle"),
        (reply(302, Location="file:///feed.xml"), "not an http"),
        (reply(200, b" " * 200_000), "larger than"),
        (reply(200, gzip.compress(b" " * 2**24), Content_Encoding="gzip"), "larger than"),
        ("<!doctype html><html><body>Log in</body></html>", "a web page, not a feed"),
        ("", "not an RSS or Atom feed"),
        ("<rss><channel><ite", "broken"),
    ],
)
@story
async def test_a_feed_in_trouble_is_named_and_tried_again(trouble, warning, monkeypatch):
    monkeypatch.setattr(download, "SECONDS", 0.5)
    async with Site(a=trouble) as site, collecting(site.at("a"), max_bytes=100_000) as output:
        await until(lambda: output.warnings)
        await site.polled("a", 1)
    assert warning in output.warnings[0]
    assert "/a: " in output.warnings[0]
    assert not output.sent


@story
async def test_two_feeds_never_share_an_id():
    site = Site(a=feed(entry("x" * 999, "Quake")), b=feed(entry("x" * 999, "Quake")))
    async with site, collecting(site.at("a"), site.at("b")) as output:
        await until(lambda: len(output.sent) == 2)
    one, other = (item["id"] for item in output.sent)
    assert one != other
    assert len(one) <= 512


ENDLESS = feed(entry(1, "Slow", f"<author>{'a' * 1_000_000}</author>"))


@story
async def test_a_feed_that_never_finishes_parsing_holds_up_neither_others_nor_the_stop():
    site = Site(a=ENDLESS, b=[feed(QUAKE), feed(VOTE)])
    async with site, collecting(site.at("a"), site.at("b")) as output:
        await until(lambda: len(output.sent) == 2)


@story
async def test_parsing_has_a_time_limit(monkeypatch):
    monkeypatch.setattr(rss_process, "SECONDS", 0.3)
    with pytest.raises(ValueError, match="to parse"):
        await rss_process.read(ENDLESS.encode(), "", "http://news.example/")


@story
async def test_a_stalled_host_gets_few_requests_and_holds_up_no_other():
    slow, quick = Site(**{f"f{n}": stall for n in range(50)}), Site(a=feed(QUAKE))
    async with slow, quick, collecting(*map(slow.at, slow.pages), quick.at("a")):
        await quick.polled("a", 3)
        assert len(slow.asked) == rss.AT_ONCE_PER_HOST


@pytest.mark.parametrize("on_disk", [True, False])
@story
async def test_an_opml_list_gives_its_web_feeds_and_shows_no_secret(on_disk, tmp_path):
    async with Site(a=feed(QUAKE), b=feed(VOTE)) as site:
        site.pages["list"] = f"""<!DOCTYPE opml [<!ENTITY e "{site.at("never")}">]>
            <opml><body><outline text="R&D"><outline xmlUrl="{site.at("a")}?x=1&key=secret"/>
            </outline><outline xmlUrl="{site.at("b")}"/><outline xmlUrl="{site.at("b")}"/>
            <outline xmlUrl="file:///feed.xml"/><outline xmlUrl="&e;"/></body></opml>"""
        (tmp_path / "list.opml").write_text(site.pages["list"])
        async with collecting(str(tmp_path / "list.opml") if on_disk else site.at("list")) as out:
            await until(lambda: len(out.sent) == 2)
            await site.polled("b")
    assert len({item["source"] for item in out.sent}) == len(out.sent) == len(out.warnings) == 2
    assert "never" not in site.asked
    assert "secret" not in str(out.sent)


@story
async def test_a_missing_file_is_a_usage_error(tmp_path):
    with pytest.raises(UsageError, match="not an http or https address"):
        await collect(Recorder(), None, urls=[str(tmp_path / "none")], every=1)


def test_markup_and_control_characters_end_as_plain_text():
    body = "<![CDATA[<p>Fish &amp; <b>chips</b></p><script>run()</script><p>Peas\u202e</p>]]>"
    more = f"<description>{body}</description><link>javascript:run()</link>"
    [found] = read(feed(entry(1, "Red\x1b[31m alert", more)))
    assert (found.text, found.link) == ("Red [31m alert\n\nFish & chips Peas", None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "iso-8859-1"])
def test_atom_is_read_in_its_own_encoding(encoding):
    xml = f"""<?xml version="1.0" encoding="{encoding}"?>
        <feed xmlns="http://www.w3.org/2005/Atom" xml:lang="fr"><entry><id>urn:1</id>
        <title>Été: 1 &lt; 2</title><link href="/1"/><updated>2024-01-01T01:00:00+01:00</updated>
        <content type="html">&lt;p&gt;Chaud&lt;/p&gt;</content></entry></feed>"""
    [found] = read(xml.encode(encoding))
    assert found[1:5] == ("Été: 1 < 2\n\nChaud", "http://news.example/1", "fr", 1_704_067_200)


def test_entities_are_not_expanded():
    [found] = read('<!DOCTYPE rss [\n<!ENTITY e "expanded">\n]>' + feed(entry(1, "A &e;")))
    assert "expanded" not in found.text


def test_entries_that_share_a_link_stay_apart():
    items = (f"<item><title>{title}</title><link>/</link></item>" for title in "AB")
    assert len({found.key for found in read(feed(*items))}) == 2


def test_a_time_in_the_future_becomes_now():
    [found] = read(feed(entry(1, "Soon", "<pubDate>Fri, 01 Jan 2100 00:00:00 GMT</pubDate>")))
    assert rss.Memory().news("feed", found, 86_400)["created_at"] == "1970-01-02T00:00:00Z"


def test_memory_is_bounded_and_keeps_what_the_feed_still_shows():
    memory, [pinned] = rss.Memory(), read(feed(QUAKE))
    memory.news("feed", pinned, 1)
    for number in range(2 * rss.REMEMBERED):
        text = f"Entry {number}"
        memory.news("feed", pinned._replace(key=text, text=text, full_text=text), 1)
        assert memory.news("feed", pinned, 1) is None
    assert len(memory.sent) == rss.REMEMBERED


@pytest.mark.server
@story
async def test_the_command_prints_items(tmp_path):
    async with Site(a=feed(VOTE, QUAKE)) as site:
        command = ["-m", "sievestream", "collect", "rss", site.at("a"), "--stdout", "--for", "2s"]
        process = await asyncio.create_subprocess_exec(
            sys.executable, *command, stdout=asyncio.subprocess.PIPE, cwd=tmp_path
        )
        printed, _ = await process.communicate()
    assert process.returncode == 0
    assert [json.loads(line)["text"][:5] for line in printed.splitlines()] == ["Quake", "Counc"]
