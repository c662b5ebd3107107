"""The Bluesky collector on made-up events: its rate from a websocket to a topic, and its memory."""

import asyncio
import json
import multiprocessing
import time
from itertools import islice

import aiohttp
import msgspec
import psutil
from aiohttp import web

from sievestream.cli.collect_run import CountedOutput
from sievestream.collectors import bluesky
from sievestream.collectors.bluesky_events import POSTS, REPOSTS, EventHandler
from sievestream.collectors.output import Filters
from sievestream.demo import embedded_broker
from sievestream.demo.feed.news import made_up_news
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.commands.publisher import CollectedTopic
from sievestream.model.deployment import Cluster

EVENTS = 200_000
MEMORY_EVENTS = 10_000_000
MEMORY_BYTES = 128 * 2**20


def frames(count, post_every):
    """Each post is by a new account. The other events are reposts of the last 5,000 posts."""
    texts = [json.dumps(post["text"]) for post in islice(made_up_news(1, start=0, interval=1), 999)]
    start = int(time.time() * 1e6)
    for n in range(count):
        if n % post_every == 0:
            kind = POSTS
            record = f'"text":{texts[n % 999]},"createdAt":"2024-03-14T08:15:00Z","langs":["en"]'
        else:
            kind, post = REPOSTS, max(n // post_every - n * 7919 % 5000, 0) * post_every
            record = f'"subject":{{"uri":"at://did:plc:{post:024}/{POSTS}/{post:013}"}}'
        yield (
            f'{{"did":"did:plc:{n:024}","time_us":{start + n},"kind":"commit","commit":{{'
            f'"rev":"{n:013}","operation":"create","collection":"{kind}","rkey":"{n:013}",'
            f'"record":{{"$type":"{kind}",{record}}}}}}}'
        )


def serve(port, ready):
    made = list(frames(EVENTS, 3))

    async def subscribe(request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        for frame in made:
            await socket.send_str(frame)
        await socket.send_str("the end")
        await socket.receive()
        return socket

    app = web.Application()
    app.router.add_get("/subscribe", subscribe)
    web.run_app(app, host="127.0.0.1", port=port, print=lambda _: ready.set())


async def bare(url):
    async with aiohttp.ClientSession() as session, session.ws_connect(url) as socket:
        for _ in range(EVENTS):
            msgspec.json.decode((await socket.receive()).data)


async def ours(url, topic):
    output = CountedOutput("bluesky")
    output.destination = topic
    options = {"url": url, "filters": Filters(), "memory_bytes": MEMORY_BYTES}
    task = asyncio.create_task(bluesky.collect(output, None, **options))
    async with asyncio.timeout(120):
        # The last frame is the only bad one.
        while not output.counts["bad"]:
            await asyncio.wait([task], timeout=0.05)
    task.cancel()
    await asyncio.wait([task])
    assert output.counts["sent"] > EVENTS / 3


def per_cpu_second(reading):
    start = time.process_time()
    asyncio.run(reading)
    return EVENTS / (time.process_time() - start)


def rate(options):
    context, port = multiprocessing.get_context("spawn"), embedded_broker.free_port()
    ready, url = context.Event(), f"ws://127.0.0.1:{port}/subscribe"
    server = context.Process(target=serve, args=(port, ready), daemon=True)
    server.start()
    try:
        assert ready.wait(60)
        with embedded_broker.broker() as broker:
            topic = CollectedTopic(Clients(Cluster(broker=broker)), "bluesky", print)
            for _ in range(options.runs):
                what = "collect bluesky: events per CPU-second, against bare decoding"
                yield what, per_cpu_second(ours(url, topic)), per_cpu_second(bare(url))
    finally:
        server.kill()


def memory(_):
    """Straight into the handler, once. `--memory` is full well before the first reading."""
    events, now = EventHandler(Filters(), MEMORY_BYTES, print, print), time.time()
    process, made = psutil.Process(), frames(MEMORY_EVENTS, 10)
    readings = [process.memory_info().rss / 2**20]
    for _ in range(5):
        for frame in islice(made, MEMORY_EVENTS // 5):
            events.take(frame, now)
        readings.append(process.memory_info().rss / 2**20)
    yield "collect bluesky: MB after 10 million events, against 2 million", readings[5], readings[1]
    yield "collect bluesky: MB gained, against --memory", readings[5] - readings[0], 128
