"""Made-up feeds for the collectors, at fixed loopback ports.

A collector names the file with its place after the feed's address, so the port cannot vary.
"""

import asyncio
import json
import subprocess
import threading
from contextlib import closing, contextmanager, suppress

from aiohttp import web

import jetstream
import stack

PORTS = {"bluesky": 20621, "rss": 20622, "mastodon": 20623}
ARGUMENTS = {
    "bluesky": "--url ws://127.0.0.1:20621/subscribe --lang en,pt --words ferry,bridge",
    "rss": "http://127.0.0.1:20622/feed.xml --every 200ms",
    "mastodon": "http://127.0.0.1:20623 --tag News --every 200ms",
}
FIRST_EVENT_MICROS = 1_700_000_000 * 10**6


class Network:
    """Serves `posts`, which are texts by number, as any of the three kinds of feed.

    For Jetstream, a whole event may stand in place of a text. In RSS, a second line is a summary.
    """

    def __init__(self, posts):
        self.posts, self.requests = posts, []

    async def answer(self, request):
        self.requests.append(request)
        if request.path == "/subscribe":
            return await self._jetstream(request)
        return self._feed(request) if request.path == "/feed.xml" else self._timeline(request)

    async def _jetstream(self, request):
        """Events are a minute apart."""
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        for number, post in self.posts.items():
            event = {"time_us": FIRST_EVENT_MICROS + number * 60 * 10**6}
            if isinstance(post, str):
                event = jetstream.post(number, post, createdAt="2023-11-14T22:00:00Z") | event
                event["commit"]["rev"] = str(number)  # The same in every run, as in a replay.
            else:
                event = post | event
            if event["time_us"] >= int(request.query.get("cursor", 0)):
                await socket.send_json(event)
        await socket.receive()
        return socket

    def _feed(self, request):
        tag = f'"{len(self.posts)}"'
        if request.headers.get("If-None-Match") == tag:
            return web.Response(status=304)
        entries = "".join(_entry(number, text) for number, text in self.posts.items())
        feed = f'<rss version="2.0"><channel><title>Made up</title>{entries}</channel></rss>'
        return web.Response(text=feed, content_type="application/xml", headers={"ETag": tag})

    def _timeline(self, request):
        common = {"created_at": "2023-11-14T22:00:00.000Z", "visibility": "public"}
        statuses = [
            common | {"id": str(number), "content": f"<p>{text}</p>", "account": {"acct": "desk"}}
            for number, text in self.posts.items()
            if number > int(request.query.get("min_id", 0))
        ]
        return web.json_response(statuses[::-1])


def _entry(number, text):
    title, _, summary = text.partition("\n")
    description = f"<description>{summary}</description>" if summary else ""
    return (
        f'<item><guid isPermaLink="false">{number}</guid><title>{title}</title>{description}'
        f"<pubDate>Tue, 14 Nov 2023 22:{number:02}:00 GMT</pubDate></item>"
    )


@contextmanager
def serving(kind, posts):
    def bound():
        """Another run of the tests may hold the port for a moment."""
        with suppress(OSError):
            return loop.run_until_complete(loop.create_server(server, "127.0.0.1", PORTS[kind]))

    async def handler():
        return web.Server(network.answer, handler_cancellation=True)

    network = Network(posts)
    with closing(asyncio.new_event_loop()) as loop:
        server = loop.run_until_complete(handler())
        listener = stack.eventually(bound)
        thread = threading.Thread(target=loop.run_forever, daemon=True)
        thread.start()
        try:
            yield network
        finally:
            loop.call_soon_threadsafe(listener.close)
            asyncio.run_coroutine_threadsafe(server.shutdown(0.1), loop).result()
            loop.call_soon_threadsafe(loop.stop)
            thread.join()


def collect(kind, data_dir, until, flags=()):
    """The items that the collector prints, if it is stopped after a text that starts `until`."""
    command = [*stack.COMMAND, "collect", kind, *ARGUMENTS[kind].split(), *flags]
    command += ["--stdout", "--for", "60s", "--data-dir", str(data_dir)]
    items = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=stack.clean_env()) as process:
        for line in process.stdout:
            items.append(json.loads(line))
            if items[-1].get("text", "").startswith(until):
                process.terminate()
    assert process.returncode == 0
    return items
