"""`collect mastodon` against a made-up server on loopback that follows Mastodon's API docs."""

import asyncio
import json
import os
import sys
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from functools import wraps

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from recorder import Recorder, until
from sievestream.collectors import download, mastodon
from sievestream.collectors.output import Filters
from sievestream.model import limits
from sievestream.model.errors import SievestreamError
from sievestream.objectives.text import markup

TOKEN = "made-up-token"
USUAL = {"tag": None, "token": None, "every": 0.02, "filters": Filters()}


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(download, "FIRST_BACKOFF_SECONDS", 0.01)


def story(test):
    return wraps(test)(lambda **fixtures: asyncio.run(asyncio.wait_for(test(**fixtures), 20)))


def status(number, **fields):
    return {
        "id": str(number),
        "created_at": "2024-01-01T00:00:00.000Z",
        "visibility": "public",
        "content": f"<p>Report &amp; <b>number</b> {number}</p>",
        "account": {"acct": "desk"},
        "edited_at": None,
    } | fields


class StatusRecorder(Recorder):
    @property
    def ids(self):
        return [int(record["id"]) for record in self.sent]


class Instance(RawTestServer):
    def __init__(self, *numbers):
        super().__init__(self.answer)
        self.statuses, self.asked, self.next_answers = [*map(status, numbers)], [], []
        self.streaming, self.stream_status, self.streams = self, 200, []

    @property
    def address(self):
        return str(self.make_url("/"))

    def post(self, numbers):
        self.statuses.extend(map(status, numbers))

    def emit(self, event, data):
        text = data if isinstance(data, str) else json.dumps(data)
        self.streams[-1].put_nowait(f"event: {event}\ndata: {text}\n\n")

    async def polled(self, times=2):
        goal = len(self.asked) + times
        await until(lambda: len(self.asked) >= goal)

    async def answer(self, request):
        self.asked.append((time.monotonic(), request.path_qs, request.headers.get("Authorization")))
        if request.path == "/api/v2/instance":
            named = f"ws://127.0.0.1:{self.streaming.port}"
            return web.json_response({"configuration": {"urls": {"streaming": named}}})
        if request.path.startswith("/api/v1/streaming/"):
            return await self.stream(request)
        if self.next_answers:
            return self.next_answers.pop(0)
        limit, after = min(int(request.query["limit"]), 40), request.query.get("min_id")
        known = sorted(self.statuses, key=lambda one: int(one["id"]))
        page = [s for s in known if int(s["id"]) > int(after)][:limit] if after else known[-limit:]
        return web.json_response(page[::-1])

    async def stream(self, request):
        if self.stream_status != 200 or request.headers.get("Authorization") != f"Bearer {TOKEN}":
            return web.Response(status=401 if self.stream_status == 200 else self.stream_status)
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        await response.prepare(request)
        await response.write(b":thump\n")
        self.streams.append(queue := asyncio.Queue())
        while text := await queue.get():
            await response.write(text.encode())
        request.transport.close()
        return response


@asynccontextmanager
async def collecting(server, state=None, output=None, **options):
    output = output or StatusRecorder()
    work = mastodon.collect(output, state, url=server.address, **USUAL | options)
    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(work)
        yield output
        while task.cancel():
            await asyncio.wait([task], timeout=0.3)


async def listening(server, output, streams=1):
    """Once a deletion has come through, the gap before the stream has been filled."""
    await until(lambda: len(server.streams) == streams)
    server.emit("delete", "999999")
    await until(lambda: 999999 in output.ids)
    output.sent.pop(output.ids.index(999999))


@story
async def test_polling_pages_through_a_burst_and_a_restart(tmp_path):
    async with Instance(1) as server:
        async with collecting(server, tmp_path, tag="#été") as before:
            await until(lambda: before.sent)
            server.post(range(2, 131))
            await until(lambda: 130 in before.ids)
        server.post(range(131, 231))
        async with collecting(server, tmp_path, tag="été") as after:
            await until(lambda: 230 in after.ids)
    assert before.ids + after.ids == list(range(1, 231))
    assert before.sent[0]["text"] == "Report & number 1"
    assert None not in before.sent[0].values()
    assert server.asked[0][1] == "/api/v1/timelines/tag/%C3%A9t%C3%A9?limit=40"


@story
async def test_a_burst_on_an_empty_timeline_is_not_lost():
    async with Instance() as server, collecting(server) as output:
        await server.polled()
        server.post(range(1, 101))
        await until(lambda: 100 in output.ids)
    assert output.ids == list(range(1, 101))


@story
async def test_what_was_never_acknowledged_is_sent_again(tmp_path):
    async with Instance(1) as server:
        async with collecting(server, tmp_path) as output:
            await server.polled()
            output.acknowledging = False
            server.post([2])
            await until(lambda: 2 in output.ids)
        async with collecting(server, tmp_path) as output:
            await until(lambda: output.sent)
    assert output.ids == [2]


@pytest.mark.parametrize("code", [200, 429])
@story
async def test_a_spent_allowance_is_waited_out_by_the_servers_clock(code):
    reset = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(seconds=0.4)
    headers = {
        "Date": "Mon, 01 Jan 2024 00:00:00 GMT",
        "X-RateLimit-Remaining": "0",
        "X-RateLimit-Reset": reset.isoformat(),
    }
    server = Instance(1)
    server.next_answers = [web.json_response([], status=code, headers=headers)]
    async with server, collecting(server) as output:
        await until(lambda: output.sent)
    assert server.asked[1][0] - server.asked[0][0] >= 0.39


@story
async def test_bad_answers_are_outlasted():
    server = Instance(1, 2)
    server.next_answers = [
        web.Response(status=502),
        web.Response(text="<html>"),
        web.json_response({"error": "?"}),
        web.json_response([7, {"id": None}, status(1)]),
    ]
    async with server, collecting(server) as output:
        await until(lambda: len(output.sent) == 2)
    assert output.counts == {"error": 3, "bad": 2}


@pytest.mark.parametrize(
    ("code", "token", "words"),
    [
        (401, None, "login"),
        (422, None, "login"),
        (401, TOKEN, "refuses"),
        (422, TOKEN, "needs a user's token"),
        (404, None, "no such"),
    ],
)
@story
async def test_a_closed_timeline_is_a_clear_error(code, token, words):
    async with Instance() as server:
        server.next_answers = [
            web.json_response({"error": f"Bad {TOKEN}"}, status=code) for _ in range(2)
        ]
        with pytest.raises(SievestreamError, match=words) as caught:
            await mastodon.collect(
                StatusRecorder(), None, url=server.address, **USUAL | {"token": token}
            )
    assert TOKEN not in str(caught.value)


@story
async def test_the_stream_gives_posts_edits_and_deletions_past_bad_frames():
    async with Instance(1) as server, Instance() as streaming:
        server.streaming = streaming
        async with collecting(server, tag="news", token=TOKEN) as output:
            await listening(streaming, output)
            streaming.emit("update", "{broken")
            streaming.emit("status.update", "{broken")
            streaming.emit("filters_changed", "undefined")
            streaming.emit("update", status(2, visibility="private"))
            streaming.emit("update", status(3, content="long " * 60_000))
            streaming.emit("status.update", status(3, edited_at="2024-01-02T00:00:00Z"))
            streaming.emit("delete", "1")
            await until(lambda: len(output.sent) == 4)
    assert output.ids == [1, 3, 3, 1]
    assert output.sent[2]["edited_at"] == "2024-01-02T00:00:00Z"
    assert output.sent[3] == {"id": "1", "deleted": True}
    assert output.counts == {"bad": 2, "skipped": 1}
    assert streaming.asked[0][1] == "/api/v1/streaming/hashtag?tag=news"


@pytest.mark.parametrize("ending", ["drop", "stall", "endless line"])
@story
async def test_no_post_is_lost_across_a_reconnect_even_out_of_order(ending, monkeypatch):
    monkeypatch.setattr(mastodon, "SILENCE_SECONDS", 0.5)
    async with Instance(1) as server, collecting(server, token=TOKEN) as output:
        await listening(server, output)
        server.post(range(2, 201))
        for number in [*range(2, 60), 61]:
            server.emit("update", status(number))
        if ending == "drop":
            server.streams[-1].put_nowait('event: update\ndata: {"id": "6')
            server.streams[-1].put_nowait(None)
        if ending == "endless line":
            server.streams[-1].put_nowait("data: " + "x" * 2 * limits.RECORD_BYTES)
        await listening(server, output, streams=2)
    assert sorted(output.ids) == list(range(1, 201))
    assert output.counts["reconnect"] == 1
    assert ("more than" in output.warnings[0]) == (ending == "endless line")
    assert TOKEN not in str(output.warnings) + str([path for _, path, _ in server.asked])


@story
async def test_a_restart_takes_up_where_the_stream_stopped(tmp_path):
    async with Instance(1) as server:
        async with collecting(server, tmp_path, token=TOKEN) as before:
            await listening(server, before)
            server.post(range(2, 100))
            server.emit("update", status(2))
            await until(lambda: 2 in before.ids)
        async with collecting(server, tmp_path, token=TOKEN) as after:
            await until(lambda: 99 in after.ids)
    assert before.ids + after.ids == list(range(1, 100))


@pytest.mark.parametrize("code", [401, 429, 503])
@story
async def test_posts_flow_while_there_is_no_stream(code):
    server = Instance(1)
    server.stream_status = code
    async with server, collecting(server, token=TOKEN) as output:
        await until(lambda: output.warnings)
        server.post([2])
        await until(lambda: 2 in output.ids)
    assert ("is polled" in output.warnings[0]) == (code == 401)


@story
async def test_a_redirect_to_another_host_does_not_get_the_token():
    async with Instance() as server, Instance(1) as other:
        moved = {"Location": f"{other.address}api/v1/timelines/public?limit=40"}
        server.next_answers = [web.Response(status=302, headers=moved)]
        async with collecting(server, token=TOKEN) as output:
            await until(lambda: output.sent)
    assert (server.asked[0][2], other.asked[0][2]) == (f"Bearer {TOKEN}", None)


def matched(action, context="public"):
    return {"filtered": [{"filter": {"filter_action": action, "context": [context]}}]}


HIDDEN = [
    {"sensitive": True},
    {"spoiler_text": "Injury"},
    {"account": {"acct": "shy", "noindex": True}},
    matched("hide"),
    matched("warn"),
]
BOT = {"account": {"acct": "tides", "bot": True}}
REPLY = {"in_reply_to_id": "1"}


async def sent_of(*variants, **options):
    """What is sent of a timeline with a status for each variant, numbered from 1."""
    server = Instance()
    server.statuses = [status(n, **fields) for n, fields in enumerate(variants, 1)]
    async with server, collecting(server, **options) as output:
        await server.polled()
    return output


@story
async def test_what_an_author_or_the_tokens_owner_hid_is_skipped_even_in_a_boost():
    shown = [{}, BOT, REPLY, matched("blur"), matched("hide", "home"), {"filtered": None}]
    boosts = [{"reblog": status(99, **fields)} for fields in HIDDEN]
    output = await sent_of(*shown, *HIDDEN, *boosts)
    assert output.ids == [1, 2, 3, 4, 5, 6]
    assert output.counts == {"skipped": 10}


@pytest.mark.parametrize(
    ("filters", "ids"),
    [
        (Filters(no_bots=True), [2, 3, 4]),
        (Filters(no_replies=True), [1, 3, 4]),
        (Filters(langs=["pt"]), [3]),
        (Filters(words=["ferry"]), [4]),
    ],
)
@story
async def test_the_options_narrow_the_timeline(filters, ids):
    variants = [BOT, REPLY, {"language": "pt-BR"}, {"card": {"title": "Ferry sails"}}]
    assert (await sent_of(*variants, filters=filters)).ids == ids


@story
async def test_a_narrowed_collector_does_not_move_the_place_of_a_whole_one(tmp_path):
    assert (await sent_of(BOT, {}, state=tmp_path, filters=Filters(no_bots=True))).ids == [2]
    assert (await sent_of(BOT, {}, state=tmp_path)).ids == [1, 2]


@story
async def test_a_cards_headline_and_link_are_in_the_text_once():
    card = {"title": "Tolls rise", "url": "https://news.example/tolls"}
    contents = ["<p>Oh no.</p>", "", f"<p>Tolls rise {card['url']}</p>"]
    output = await sent_of(*({"content": content, "card": card} for content in contents))
    texts = [item["text"] for item in output.sent]
    assert texts[0] == "Oh no.\n\nTolls rise\n\nhttps://news.example/tolls"
    assert [text.count("Tolls rise") for text in texts] == [1, 1, 1]
    assert [markup.pages(text) for text in texts] == [[markup.page(card["url"])]] * 3


@story
async def test_an_edit_that_hides_a_post_withdraws_it():
    async with Instance(1, 2, 3, 4, 5) as server, collecting(server, token=TOKEN) as output:
        await listening(server, output)
        for number, fields in enumerate(HIDDEN, 1):
            server.emit("status.update", status(number, **fields))
        await until(lambda: len(output.sent) == 10)
    assert output.sent[5:] == [{"id": number, "deleted": True} for number in "12345"]


@story
async def test_a_server_that_opens_only_its_local_timeline_is_read():
    server = Instance(1)
    server.next_answers = [web.Response(status=422)]
    async with server, collecting(server) as output:
        await server.polled(3)
    assert output.ids == [1]
    assert ["local=true" in path for _, path, _ in server.asked[:3]] == [False, True, True]
    [warning] = output.warnings
    assert "only its own" in warning


@pytest.mark.parametrize(
    ("tag", "stream"), [(None, "public/local"), ("news", "hashtag/local?tag=news")]
)
@story
async def test_local_narrows_both_the_pages_and_the_stream(tag, stream):
    async with (
        Instance(1) as server,
        collecting(server, tag=tag, token=TOKEN, local=True) as output,
    ):
        await listening(server, output)
    paths = [path for _, path, _ in server.asked]
    assert paths[0].endswith("local=true")
    assert f"/api/v1/streaming/{stream}" in paths


@pytest.mark.parametrize("is_exempt", [False, True])
@story
async def test_pages_and_the_stream_go_through_the_proxy_unless_exempt(is_exempt, monkeypatch):
    async with Instance(1) as server, Instance(2) as proxy:
        monkeypatch.setenv("http_proxy", proxy.address)
        monkeypatch.setenv("no_proxy", "127.0.0.1" if is_exempt else "other.example")
        proxy.streaming = server
        async with collecting(server, token=TOKEN) as output:
            await listening(server if is_exempt else proxy, output)
    assert output.ids == [1 if is_exempt else 2]
    assert not (proxy if is_exempt else server).asked


@pytest.mark.server
@story
async def test_the_command_prints_items_and_never_the_token(tmp_path):
    async with Instance(1, 2) as server:
        process = await asyncio.create_subprocess_exec(
            *[sys.executable, "-m", "sievestream", "collect", "mastodon", server.address],
            *["--stdout", "--for", "2s"],
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
            cwd=tmp_path,
            env=os.environ | {"SIEVESTREAM_MASTODON_TOKEN": TOKEN},
        )
        printed, logged = await process.communicate()
    assert process.returncode == 0, logged
    assert [json.loads(line)["id"] for line in printed.splitlines()] == ["1", "2"]
    assert server.streams
    assert TOKEN.encode() not in printed + logged
