"""How `collect rss` reaches made-up feeds on loopback, and how every collector finds its proxy."""

import asyncio
import json
import zlib
from collections import Counter
from contextlib import asynccontextmanager
from functools import wraps

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from yarl import URL

from sievestream.collectors import bluesky, download, rss, rss_documents
from sievestream.collectors.output import Filters


def story(test):
    return wraps(test)(lambda **fixtures: asyncio.run(asyncio.wait_for(test(**fixtures), 20)))


def feed(*titles, head=""):
    items = "".join(
        f"<item><guid>{n}</guid><title>{t}</title></item>" for n, t in enumerate(titles)
    )
    return f'<rss version="2.0"><channel>{head}{items}</channel></rss>'.encode()


def link(href, kind="application/atom+xml"):
    return f'<link rel="alternate" type="{kind}" href="{href}">'.encode()


TRAM = feed("Tram line opens")
PAGE = b"""<!doctype html><html lang=en><head><meta charset=utf-8><title>Trams & more</title>
<link rel=stylesheet href=a.css><script>if (a<b && c>d) write("<p>")</script><style>p>a{}</style>
%b</head><body><svg><title>Icon</title><image href="a.png"/></svg><p>Caf\xe9<br></body></html>"""


class Site(RawTestServer):
    """A path has a body, or a function from the request to the response."""

    def __init__(self, **pages):
        super().__init__(self.answer)
        self.pages, self.asked = pages, []

    async def answer(self, request):
        self.asked.append(request)
        page = self.pages.get(request.path[1:], lambda _: web.Response(status=404))
        return page(request) if callable(page) else web.Response(body=page)

    def at(self, name):
        return str(self.make_url(f"/{name}"))


class Recorder:
    def __init__(self):
        self.texts, self.warnings, self.counts, self.stores = [], [], Counter(), 0
        self.warn = self.warnings.append

    async def send(self, record):
        self.texts.append(record["text"])

    async def flush(self):
        self.stores += 1

    def count(self, outcome):
        self.counts[outcome] += 1

    def tried(self, source, problem=None):
        pass


async def until(condition):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(0.005)


@asynccontextmanager
async def collecting(*urls, state=None, **options):
    output, options = Recorder(), {"filters": Filters()} | options
    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(rss.collect(output, state, urls=list(urls), every=0.02, **options))
        yield output
        task.cancel()


async def first_poll(url, **options):
    async with collecting(url, **options) as output:
        await until(lambda: output.stores or output.counts["error"])
    return output


async def fetched(url):
    async with download.session() as session, session.get(url) as response:
        return await download.body(response, download.BODY_BYTES)


@story
async def test_a_long_header_is_accepted_up_to_a_limit_that_is_named():
    def padded(size):
        return lambda _: web.Response(body=TRAM, headers={"Link": "x" * size})

    async with Site(long=padded(30_000), endless=padded(70_000)) as site:
        assert await fetched(site.at("long")) == TRAM
        assert "more than 65536 bytes" in (await first_poll(site.at("endless"))).warnings[0]


@story
async def test_a_packed_answer_that_is_cut_short_sends_nothing():
    cut, headers = zlib.compress(TRAM, wbits=31)[:-9], {"Content-Encoding": "gzip"}
    async with Site(a=lambda _: web.Response(body=cut, headers=headers)) as site:
        output = await first_poll(site.at("a"))
    assert output.texts == []
    assert "cut short" in output.warnings[0]


@story
async def test_a_gzip_file_is_unpacked_up_to_the_limit():
    files = {"a": TRAM, "b": b" " * (download.BODY_BYTES + 1)}
    async with Site(**{name: zlib.compress(one, wbits=31) for name, one in files.items()}) as site:
        assert await fetched(site.at("a")) == TRAM
        assert "--max-size" in (await first_poll(site.at("b"))).warnings[0]


@pytest.mark.parametrize("wbits", [15, 9, -15, 31])
@story
async def test_deflate_is_unpacked_with_or_without_its_header(wbits):
    packed, headers = zlib.compress(TRAM, wbits=wbits), {"Content-Encoding": "deflate"}
    async with Site(a=lambda _: web.Response(body=packed, headers=headers)) as site:
        assert await fetched(site.at("a")) == TRAM


@story
async def test_a_cookie_lasts_through_the_redirects_of_one_poll():
    def gate(request):
        if request.cookies.get("visit") == "a/b=":
            return web.Response(body=TRAM)
        return web.Response(status=307, headers={"Location": "/a", "Set-Cookie": "visit=a/b="})

    async with Site(a=gate) as site, collecting(site.at("a")) as output:
        await until(lambda: len(site.asked) >= 3)
    assert output.texts == ["Tram line opens"]
    assert [bool(request.cookies) for request in site.asked[:3]] == [False, True, False]


@story
async def test_the_user_agent_can_be_chosen():
    async with Site() as site:
        await first_poll(site.at("a"), user_agent="Mozilla/5.0 (made up)")
    assert site.asked[0].headers["User-Agent"] == "Mozilla/5.0 (made up)"


@story
async def test_a_large_feed_names_the_option_that_lets_it_in():
    async with Site(a=TRAM) as site:
        assert "--max-size" in (await first_poll(site.at("a"), max_bytes=50)).warnings[0]
        assert (await first_poll(site.at("a"), max_bytes=len(TRAM))).texts == ["Tram line opens"]


@story
async def test_a_feed_is_left_alone_for_its_ttl_up_to_a_limit(monkeypatch):
    monkeypatch.setattr(rss, "LONGEST_PAUSE_SECONDS", 0.5)
    site = Site(a=feed("Tram", head="<ttl> 60 </ttl>"))
    async with site, collecting(site.at("a")) as output:
        await until(lambda: output.stores)
        await asyncio.sleep(0.1)
        assert len(site.asked) == 1
        await until(lambda: len(site.asked) == 2)


@story
async def test_filters_leave_entries_out_but_not_for_a_run_with_others(tmp_path):
    async with Site(a=feed("Tram line opens", "Zoo shuts", head="<language>en</language>")) as site:
        zoo = await first_poll(site.at("a"), state=tmp_path, filters=Filters(["en"], ["zoo"]))
        french = await first_poll(site.at("a"), state=tmp_path, filters=Filters(["fr"]))
        everything = await first_poll(site.at("a"), state=tmp_path)
    assert (zoo.texts, zoo.counts["skipped"], french.texts) == (["Zoo shuts"], 1, [])
    assert sorted(everything.texts) == ["Tram line opens", "Zoo shuts"]


def as_json(*items):
    version = "https://jsonfeed.org/version/1"
    return json.dumps({"version": version, "language": "pt-BR", "items": items}).encode()


@story
async def test_a_json_feed_is_collected():
    async with Site(a=as_json({"id": "a", "title": "Tram", "content_html": "<p>Go</p>"})) as site:
        assert (await first_poll(site.at("a"))).texts == ["Tram\n\nGo"]


def test_a_json_item_keeps_its_plain_text_link_language_and_time():
    item = {"id": 7, "content_text": "a <b> &\x00\ud800c", "url": "/7", "title": None}
    body = as_json(item | {"date_published": "2024-01-01T01:00:00+01:00"}, 3)
    [found] = rss_documents.json_entries(body, "http://news.example/")
    assert found[1:5] == ("a <b> & c", "http://news.example/7", "pt", 1_704_067_200)


@pytest.mark.parametrize("body", [b'{"items": []}', b'{"version": "jsonfeed.org"}', b'{"a'])
def test_other_json_is_refused(body):
    with pytest.raises(ValueError, match="JSON"):
        rss_documents.json_entries(body, "http://news.example/")


@story
async def test_a_page_leads_to_its_feed_and_is_not_read_again():
    site = Site(page=b"<html>" + link("a"), a=TRAM)
    async with site, collecting(site.at("page")) as output:
        await until(lambda: len(site.asked) >= 3)
    assert output.texts == ["Tram line opens"]
    assert [request.path for request in site.asked[:3]] == ["/page", "/a", "/a"]


@story
async def test_a_page_that_names_a_page_is_followed_no_further():
    async with Site(page=link("page")) as site:
        assert "a web page, not a feed" in (await first_poll(site.at("page"))).warnings[1]


@story
async def test_a_feed_is_not_given_up_for_one_that_its_error_page_names():
    async with Site(a=TRAM, b=feed("Zoo shuts")) as site, collecting(site.at("a")) as output:
        await until(lambda: output.texts)
        site.pages["a"] = b"<html>" + link("b")
        await until(lambda: output.warnings)
    assert {request.path for request in site.asked} == {"/a"}


@pytest.mark.parametrize(
    ("page", "found"),
    [
        (link("file:///feed.xml") + link("ftp://news.example/a") + link("http://["), None),
        (b"<!--" + link("old") + b"-->" + link("api", "application/json"), None),
        (b'<!DOCTYPE a [\n<!ENTITY e "x">\n]>' + link("&e;"), "http://news.example/&e"),
        (b'<base href="file:///">' + link("feed.xml"), None),
        (b'<base href="/b/"><svg><image>' + link("a?x&#038;y"), "http://news.example/b/a?x&y"),
        (PAGE % (link("a?x&amp;y") + link("comments")), "http://news.example/a?x&y"),
    ],
)
def test_a_page_names_only_feeds_on_the_web(page, found):
    assert rss_documents.linked_feed(page, "http://news.example/") == found


@story
async def test_the_proxy_gets_the_request_and_is_chosen_again_after_a_redirect(monkeypatch):
    async with Site(a=TRAM) as site:
        moved = {"Location": site.at("a")}
        async with Site(a=lambda _: web.Response(status=302, headers=moved)) as proxy:
            monkeypatch.setenv("http_proxy", f"me:secret@127.0.0.1:{proxy.port}")
            monkeypatch.setenv("no_proxy", "127.0.0.1")
            output = await first_poll(f"http://localhost:{site.port}/a")
    assert output.texts == ["Tram line opens"]
    assert [request.url.host for request in proxy.asked] == ["localhost"]
    assert proxy.asked[0].headers["Proxy-Authorization"] == "Basic bWU6c2VjcmV0"
    assert {"Proxy-Authorization", "Authorization"}.isdisjoint(site.asked[0].headers)


@story
async def test_a_proxy_that_refuses_a_tunnel_is_named_as_the_cause(monkeypatch):
    async with Site() as proxy:
        monkeypatch.setenv("https_proxy", f"http://me:secret@127.0.0.1:{proxy.port}")
        with pytest.raises(aiohttp.ClientError) as refusal:
            await fetched(f"https://localhost:{proxy.port}/a")
    assert proxy.asked[0].method == "CONNECT"
    assert proxy.asked[0].headers["Proxy-Authorization"] == "Basic bWU6c2VjcmV0"
    assert download.reason(refusal.value) == "the proxy answered with status 404"


@story
async def test_a_proxy_that_speaks_no_http_does_not_get_its_password_shown(monkeypatch):
    async def babble(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"babble\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(babble, "127.0.0.1") as proxy:
        address = f"127.0.0.1:{proxy.sockets[0].getsockname()[1]}"
        monkeypatch.setenv("https_proxy", f"http://me:secret@{address}")
        [warning, *_] = (await first_poll(f"https://{address}/a")).warnings
        output, url = Recorder(), f"wss://{address}/subscribe"
        work = bluesky.collect(output, None, url=url, filters=Filters(), memory_bytes=1)
        task = asyncio.create_task(work)
        await until(lambda: output.warnings)
        task.cancel()
    assert "babble" in output.warnings[0]
    assert "secret" not in f"{warning} {output.warnings}"


@pytest.mark.parametrize(
    ("url", "no_proxy", "port"),
    [
        ("http://news.example", "", None),
        ("wss://news.example", "", 1080),
        ("https://news.example", "*", None),
        ("https://a.news.example", "other.example, .NEWS.example", None),
        ("https://badnews.example", "news.example", 1080),
        ("https://10.1.2.3", "10.0.0.0/8", None),
        ("https://[::1]", "10.0.0.0/8,::1", None),
    ],
)
def test_the_variables_are_read_as_curl_reads_them(url, no_proxy, port, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", "proxy.example")
    monkeypatch.setenv("HTTPS_PROXY", "proxy.example")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    proxy = download.proxy_for(URL(url))
    assert (proxy and proxy.port) == port


def test_a_proxy_keeps_the_port_that_is_given(monkeypatch):
    monkeypatch.setenv("https_proxy", "proxy.example:80")
    assert download.proxy_for(URL("https://news.example")).port == 80


def test_a_proxy_that_cannot_be_used_is_not_passed_over(monkeypatch):
    monkeypatch.setenv("https_proxy", "socks5://proxy.example")
    with pytest.raises(ValueError, match="https_proxy should be"):
        download.proxy_for(URL("https://news.example"))
