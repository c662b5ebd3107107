"""A source worker as a Faust agent. It filters and buffers its partitions, and answers rounds."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf

from confluent_kafka import OFFSET_END, Message

from sievestream.inputs.items import Checker
from sievestream.kafka.agents import App, Mailbox, Probe
from sievestream.kafka.client import health, scan
from sievestream.kafka.client.clients import Throttled
from sievestream.kafka.client.letters import DeadLetters
from sievestream.kafka.client.protocol_topics import Receiver, Sender
from sievestream.kafka.client.source_topics import Catalog
from sievestream.kafka.client.topics import Topics
from sievestream.kafka.metrics import WorkerMetrics, report_loss
from sievestream.kafka.registry.schema_lookup import SchemaLookup
from sievestream.kafka.worker import decoding
from sievestream.kafka.worker.source_consumer import Discovery, SourceConsumer
from sievestream.model.chunk import Chunk
from sievestream.model.deployment import Process
from sievestream.model.options import Options
from sievestream.protocol.messages import OUT_OF_STATE_ERRORS, Reply, Report, Request, Status
from sievestream.protocol.selector import Selector
from sievestream.worker.machine import Worker

log = logging.getLogger(__name__)


_LOOKED_AT = 8

_DISCOVER_EVERY = 2.0
_MOST_CHUNKS = 4
# A chunk has a fixed cost of some hundred records, so a trickle is left to gather.
_TRICKLE, _GATHER_SECONDS = 1000, 0.02
_PAUSE_AFTER = 2.0
_COORDINATOR_SILENCE = 5.0
_LAST_BATCH_SECONDS = 5.0


class WorkerAgent:
    def __init__(
        self, app: App, load: Callable[[Options], Selector], sources: list[str], process: Process
    ) -> None:
        clients, view = app.clients, app.view
        self._app, self._clients, self._view = app, clients, view
        self._topics = Topics(clients.name)
        self._machine = Worker(secrets.token_hex(4), load)
        self._machine.own_sources = sources
        self._metrics = WorkerMetrics(view.registry, self._machine)
        self._replies = Sender(clients, self._topics.replies)
        self._requests = Receiver(self._topics.requests)
        self._dead_letters = DeadLetters(clients, self._topics.dead_letters)
        self._schemas = SchemaLookup(app)
        prefix = clients.cluster.strip_prefix or self._topics.source_prefix
        self._decoder = decoding.Decoder(prefix, self._schemas.registry)
        self._catalog = Catalog(clients)
        self._consumer = SourceConsumer(clients, self._machine, skip_damaged=process.skip_damaged)
        self._probe = Probe(clients, "sources")
        self._mailbox: Mailbox[list[bytes] | Chunk] = Mailbox(app, "source", self._handle)
        self._last_checker: Checker | None = None
        self._warn = Throttled()
        self._discovery = Discovery(clients, self._machine)
        self._handled = asyncio.Event()
        self._heard_at = -_COORDINATOR_SILENCE
        self._stopping = self._stopped = False
        view.waiting_for["source"] = "a coordinator"

    def start(self) -> None:
        self._listening = self._app.spawn(self._listen())
        self._reading = self._app.spawn(self._read())
        self._app.spawn(self._discover())
        self._app.spawn(self._probe.run(lambda: [(self._topics.requests, 0), *self._consumer.keys]))
        self._app.spawn(self._flush_on_time())

    async def stop(self) -> None:
        """Have what was read stored, if a coordinator is there. If not, the next owner reads it."""
        self._stopping = self._machine.flushing = True
        await self._reading
        await self._mailbox.deliver([])
        await self._until(lambda: not self._machine.unstored or self._alone, _LAST_BATCH_SECONDS)
        self._stopped = True
        await self._listening
        self._replies.send(self._machine.leave())
        self._replies.close()
        await asyncio.to_thread(self._consumer.close)

    @property
    def _alone(self) -> bool:
        return time.monotonic() - self._heard_at > _COORDINATOR_SILENCE

    @property
    def _is_cut_off(self) -> bool:
        """From the coordinator, in either direction. Another worker may not be."""
        is_deaf = self._alone and f"{self._topics.requests}:0" in self._probe.silent
        return is_deaf or self._replies.is_cut_off

    @property
    def _obstacle(self) -> str | None:
        silent = self._probe.silent
        if self._replies.is_cut_off:
            return f"this worker's replies do not reach {self._topics.replies}"
        if silent:
            return f"this worker gets no answer for {silent[0]}"
        if time.monotonic() - self._machine.ready_since > health.CUT_OFF_AFTER and not self._alone:
            return "the coordinator does not answer this worker's replies"
        return None

    async def _handle(self, event: list[bytes] | Chunk) -> None:
        """A list holds records of the requests topic. An empty one is only a tick."""
        machine = self._machine
        if isinstance(event, Chunk):
            await self._send(machine.feed(event, time.monotonic()))
        else:
            for record in event:
                request = self._requests.receive(record)
                if request and not isinstance(request, Status | Report):
                    await self._send(self._receive(request))
            await self._send(machine.tick(time.monotonic()))
        self._consumer.commits.update((key, tally.end) for key, tally in machine.progress.stored)
        self._metrics.count(machine.progress.stored)
        machine.progress.stored.clear()
        if machine.synced and not self._alone:
            self._view.waiting_for.pop("source", None)
        else:
            awaited = f"a restart: {machine.objection}" if machine.objection else "a coordinator"
            if machine.objection and self._view.waiting_for.get("source") != awaited:
                log.error("%s", machine.objection)
            self._view.waiting_for["source"] = awaited
        health.stand(health.Kind.CUT_OFF, self._obstacle)
        self._handled.set()
        self._handled.clear()

    def _receive(self, request: Request) -> list[Reply]:
        self._heard_at = time.monotonic()
        try:
            return self._machine.receive(request, self._heard_at)
        except OUT_OF_STATE_ERRORS as error:
            log.error("a request does not fit the state, which will be fetched again: %r", error)
            self._machine.synced = False
            return []

    async def _send(self, replies: list[Reply]) -> None:
        for reply in replies:
            # In the short form the coordinator checks the topics, once for all the workers.
            if isinstance(reply, Report) and reply.ranges and not self._machine.is_short_batch:
                await self._vouch_for(reply)
            self._replies.send(reply)

    async def _vouch_for(self, report: Report) -> None:
        """Records that may be from a new topic of the same name must not count under the old."""
        sure: set[str] = set()
        with self._warn.failing("describe the source topics"):
            keys = [span.partition for span in report.ranges]
            sure = await asyncio.to_thread(self._catalog.still_there, keys)
        report.ranges = [span for span in report.ranges if span.partition in sure]

    async def _until(self, condition: Callable[[], object], seconds: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    await self._handled.wait()
        return bool(condition())

    async def _listen(self) -> None:
        """Requests have their own consumer, so they never queue behind a backlog of posts."""
        requests = scan.tail(self._clients, self._topics.requests, OFFSET_END)
        while not self._stopped:
            records, _ = await asyncio.to_thread(next, requests)
            await self._mailbox.deliver([record.value() or b"" for record in records])
        await asyncio.to_thread(requests.close)

    async def _flush_on_time(self) -> None:
        while not self._stopped:
            await self._handled.wait()
            wait = self._machine.due - time.monotonic()
            if 0 < wait < 0.5:
                await asyncio.sleep(wait)
                await self._mailbox.deliver([])

    async def _discover(self) -> None:
        discovery = self._discovery
        while not self._stopping:
            if await self._until(lambda: self._machine.replica, _DISCOVER_EVERY):
                await asyncio.to_thread(discovery.look)
                self._metrics.announce(discovery.topics)
                await self._until(lambda: discovery.has_news, _DISCOVER_EVERY)

    async def _read(self) -> None:
        """Nothing is fetched without room, a coordinator and schemas. If that lasts, it pauses."""
        progress, backlog = self._machine.progress, self._machine.buffer.backlog
        paused = False

        def may_go_on() -> bool:
            waits = len(backlog) >= _MOST_CHUNKS or self._alone or self._schemas.busy
            return self._stopping or not waits

        while not self._stopping:
            if self._is_cut_off:
                await self._hand_over()
                continue
            room = await self._until(may_go_on, 0 if paused else _PAUSE_AFTER)
            if paused and room:
                progress.seeks.update(progress.cursors)
            paused = not room
            messages = await self._consumer.fetch(self._discovery.topics, paused=paused)
            self._show_stuck()
            if messages and not await self._schemas.covers(messages):
                progress.seeks.update(progress.cursors)
            elif messages and (checker := await self._checker(messages)):
                await self._feed(messages, checker)
                if len(messages) < _TRICKLE:
                    await asyncio.sleep(_GATHER_SECONDS)

    async def _hand_over(self) -> None:
        """Leaves the group until the cut is over. Its heartbeats go on, and show when that is."""
        log.warning("handing over its partitions, since it is cut off from the coordinator")
        await self._consumer.leave()
        self._show_stuck()
        await self._until(lambda: self._stopping or not self._is_cut_off, inf)

    def _show_stuck(self) -> None:
        """To `/readyz`, and by the heartbeat to `status`."""
        stuck = self._consumer.damaged.obstacles
        health.replace(health.Kind.DAMAGED_BATCH, stuck.values(), health.Level.BLOCKER)
        awaited = self._view.waiting_for.get("reader")
        if awaited:
            stuck = dict.fromkeys(self._machine.progress.cursors, f"waiting for {awaited}") | stuck
        self._machine.stuck = stuck

    async def _checker(self, messages: list[Message]) -> Checker | None:
        """All workers must reject the same vectors, so the coordinator settles their length."""
        machine = self._machine
        while machine.replica and not self._stopping:
            checker, selector = self._last_checker, machine.replica.selector
            if checker is None or checker.options != selector.options:
                checker = self._last_checker = Checker(selector.options, selector.needs)
            checker.dimensions = machine.replica.dimensions
            if checker.needs.content != "words" and not checker.dimensions:
                # Most streams of words have no vectors, so only a few records are looked at.
                step = len(messages) // _LOOKED_AT + 1 if checker.reads_words else 1
                machine.proposed_dimensions = decoding.commonest_length(
                    messages[::step], checker, self._schemas.registry
                )
                if machine.proposed_dimensions:
                    await self._mailbox.deliver([])
                    await self._until(lambda: machine.replica and machine.replica.dimensions, 1)
                    continue
            return checker
        return None

    async def _feed(self, messages: list[Message], checker: Checker) -> None:
        progress = self._machine.progress
        keys = self._consumer.keys
        astray = progress.seeks.keys() | progress.unplaced
        if astray:
            keys = {place: key for place, key in keys.items() if key not in astray}
        cursors = {key: (at, progress.leader_epochs[key]) for key, at in progress.cursors.items()}
        decoded = self._decoder.decode(messages, keys, checker, cursors)
        self._machine.proposed_dimensions = checker.dimensions
        for key, lost in decoded.losses:
            report_loss(key, lost, " after they were read")
        self._metrics.read(decoded.sizes)
        if decoded.rejects:
            await self._reject(decoded.rejects)
        await self._mailbox.deliver(decoded.chunk)

    async def _reject(self, rejects: list[tuple[Message, str]]) -> None:
        """Reading waits for the dead letters to be written, but a handover must not."""
        writing = asyncio.create_task(asyncio.to_thread(self._dead_letters.send, rejects))
        await asyncio.wait([writing], timeout=health.CUT_OFF_AFTER)
        while not writing.done():
            health.report(f"Kafka does not take dead letters on {self._topics.dead_letters}")
            if self._is_cut_off:
                await self._hand_over()
            await asyncio.wait([writing], timeout=1)
        writing.result()
