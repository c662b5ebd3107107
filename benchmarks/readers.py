"""Baseline readers. `readers.py KIND BROKER TOPIC COUNT` prints its CPU seconds."""

import asyncio
import os
import sys
import tempfile
import time

import msgspec
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from sievestream.objectives.text.extract import extract


class Post(msgspec.Struct, gc=False):
    id: str
    source: str
    created_at: str
    text: str
    retweets: int = 1


def bare(broker, topic, count, kind):
    """It keeps nothing. Nested dicts that are kept cost up to three times as much to collect."""
    consumer = Consumer(
        {"bootstrap.servers": broker, "group.id": "bare", "fetch.queue.backoff.ms": 10}
    )
    partitions = consumer.list_topics(topic).topics[topic].partitions
    decoder = msgspec.json.Decoder(Post) if kind == "struct" else msgspec.json.Decoder()
    decode, start = decoder.decode, time.process_time()
    consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in partitions])
    while count > 0:
        messages = consumer.consume(4000, 0.1)
        count -= len(messages)
        if kind == "tokenising":
            for message in messages:
                extract(decode(message.value())["text"])
        else:
            for message in messages:
                decode(message.value())
    return time.process_time() - start


async def counting_agent(broker, topic, count, folder):
    import faust

    app = faust.App(
        f"count-{os.getpid()}",
        broker=f"kafka://{broker}",
        value_serializer="raw",
        datadir=folder,
        web_enabled=False,
    )
    done = asyncio.get_running_loop().create_future()

    @app.agent(app.topic(topic))
    async def counter(stream):
        async for number, _ in stream.enumerate():
            if number == 0:
                start = time.process_time()
            if number == count:
                done.set_result(time.process_time() - start)

    app.finalize()
    await app.start()
    print(await done, flush=True)
    os._exit(0)


if __name__ == "__main__":
    kind, broker, topic, count = sys.argv[1:]
    if kind == "faust":
        asyncio.run(counting_agent(broker, topic, int(count), tempfile.gettempdir()))
    else:
        print(bare(broker, topic, int(count), kind))
