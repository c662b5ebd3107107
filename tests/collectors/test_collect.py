"""The command, as a real process. It is always given an address on loopback."""

import asyncio
import json
import os
import pty
import signal
import subprocess
from contextlib import ExitStack, suppress

import pytest
from aiohttp import web

from jetstream import Jetstream, account, delete, did, post, reposts, uri
from sievestream.demo import embedded_broker
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.commands.publisher import CollectedTopic
from sievestream.model.deployment import Cluster
from stack import COMMAND, Node, clean_env, cli, eventually, get

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@pytest.fixture
def start():
    def started(url, *options, **pipes):
        command = [*COMMAND, "collect", "bluesky", "--url", url, "--for", "60s", *options]
        process = stack.enter_context(subprocess.Popen(command, env=clean_env(), **PIPES | pipes))
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        yield started


@pytest.mark.server
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_with_the_last_counts(start, ending):
    with Jetstream([post(1), *reposts(1, 1), post(2)]) as server:
        process = start(server.url, "--stdout")
        assert [json.loads(process.stdout.readline())["id"] for _ in "12"] == [uri(1), uri(2)]
        process.send_signal(ending)
        rest, notes = process.communicate()
    assert (process.returncode, json.loads(rest)["retweets"]) == (0, 1)
    assert notes == "To standard output: 3 sent\n"


@pytest.mark.server
def test_languages_and_words_are_lists_with_commas(start):
    events = [post(1, "Bus late", langs=["de"]), post(2, "Tram late"), post(3, "Bus late")]
    with Jetstream([*events, post(4, "Ferry late")]) as server:
        process = start(server.url, "--stdout", "--lang", "pt, en", "--words", "ferry,bus")
        assert [json.loads(process.stdout.readline())["id"] for _ in "34"] == [uri(3), uri(4)]


@pytest.mark.server
def test_it_ends_quietly_when_its_reader_does(start):
    with Jetstream([post(n) for n in range(2000)]) as server:
        process = start(server.url, "--stdout")
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(), process.stderr.read()) == (0, "")


@pytest.mark.server
def test_a_terminal_gets_progress_and_a_feeds_text_stays_text(start, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    text = "\x1b]0;title\x07 \x9b2J \u202e [red]Ferry"
    ours, theirs = pty.openpty()
    with Jetstream([post(1, text)], web.json_response({"error": text}, status=503)) as server:
        process = start(server.url, "--stdout", stderr=theirs)
        os.close(theirs)
        line, shown = process.stdout.readline(), b""
        while b"bluesky: 1 sent" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert json.loads(line)["text"] == text
    assert "[red]Ferry" in shown.decode()
    assert not [c for c in ("\x1b]", "\x07", "\x9b", "\u202e") if c in line + shown.decode()]


def test_posts_reach_the_topic_keyed_by_id_and_are_counted(stack, tmp_path):
    stack.create("source.bluesky")
    with Jetstream([post(1), post(2), delete(1), account("b", "deleted")]) as server:
        arguments = ["collect", "bluesky", "--url", server.url, "--data-dir", str(tmp_path)]
        stack.nodes.append(node := Node(arguments, clean_env(stack.env), tmp_path / "log"))
        eventually(lambda: node.ready().metric("collected_total", outcome="withdrawn") == 2)
        node.terminate()
        assert node.wait() == 0
    keys = [record.key().decode() for record in stack.records("source.bluesky")]
    assert keys == [uri(1), uri(2), uri(1), did("b")]
    assert list(tmp_path.glob(f"{stack.name}/collect/bluesky/cursor-*.json"))


@pytest.mark.server
def test_sending_waits_once_the_queue_for_an_absent_broker_is_full():
    with embedded_broker.broker() as broker:
        topic = CollectedTopic(Clients(Cluster(broker=broker)), "bluesky", pytest.fail)

    async def fill():
        for megabytes in range(100):
            try:
                await asyncio.wait_for(topic.put("key", bytes(2**20)), 0.5)
            except TimeoutError:
                return megabytes
        return None

    assert asyncio.run(fill()) in (31, 32)
    with pytest.raises(TimeoutError):
        asyncio.run(asyncio.wait_for(topic.flush(), 0.1))


@pytest.mark.server
def test_one_command_shows_the_stories_of_a_feed_on_the_page(start):
    def texts():
        with suppress(ValueError):
            return [item["text"] for item in json.loads(get(page + "summary")[1])["items"]]

    events = [post(1), post(2, "Volcano erupts", by="b"), delete(2, by="b")]
    with Jetstream(events) as server:
        process = start(server.url, "--demo")
        page = process.stderr.readline().split()[-1]
        eventually(lambda: texts() == ["Ferry strike ends"])
        assert json.loads(get(page + "summary")[1])["items"][0]["similar"] == 1
        process.terminate()
        assert process.wait() == 0
    assert get(page)[0] == 0


@pytest.mark.server
def test_it_stops_by_itself_after_the_time_given():
    with Jetstream([]) as server:
        assert (
            cli("collect", "bluesky", "--url", server.url, "--stdout", "--for", "100ms").returncode
            == 0
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bluesky", "--url", "nowhere"], "--url nowhere"),
        (["rss"], "SIEVESTREAM_FEEDS"),
        (["rss", "--for", "60"], "with its unit"),
        (["mastodon", "http://127.0.0.1:1", "--token-file", "s3cret"], "cannot be read"),
    ],
)
def test_a_mistake_in_the_options_is_named(arguments, message):
    result = cli("collect", *arguments, "--stdout")
    assert (result.returncode, message in result.stderr) == (2, True)
    assert "s3cret" not in result.stderr


def test_a_malformed_token_is_refused_without_being_shown():
    env = {"SIEVESTREAM_MASTODON_TOKEN": "s3cret\nb"}
    result = cli("collect", "mastodon", "http://127.0.0.1:1", "--stdout", env=env)
    assert (result.returncode, "one token" in result.stderr) == (2, True)
    assert "s3cret" not in result.stderr
