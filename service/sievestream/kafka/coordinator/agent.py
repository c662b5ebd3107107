"""The coordinator as a Faust agent. Whoever is assigned the replies topic is the coordinator."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from math import inf
from typing import Any, NamedTuple

from confluent_kafka import OFFSET_END, Consumer, Message, TopicPartition

from sievestream.coordinator.machine import Coordinator
from sievestream.coordinator.step import Commit, Step
from sievestream.coordinator.storage import Writes
from sievestream.kafka.agents import App, Mailbox, Probe
from sievestream.kafka.client import health, metadata, scan
from sievestream.kafka.client.clients import Throttled
from sievestream.kafka.client.protocol_topics import Receiver, Sender
from sievestream.kafka.client.source_topics import Catalog
from sievestream.kafka.client.topics import Topics
from sievestream.kafka.coordinator.history import HistoryFeed, Relay
from sievestream.kafka.coordinator.own_topics import OwnTopics, SummaryKeeper
from sievestream.kafka.coordinator.sources import SourceSurvey, Start, parse_start
from sievestream.kafka.coordinator.table import StateLostError, StateTable, TransactionalWriter
from sievestream.kafka.metrics import CoordinatorMetrics
from sievestream.model.deployment import Process
from sievestream.model.errors import SievestreamError
from sievestream.model.item import Item
from sievestream.model.summary import Summary, record_key, to_record
from sievestream.protocol.keys import Key, shown_key
from sievestream.protocol.messages import OUT_OF_STATE_ERRORS, Report, Status
from sievestream.protocol.selector import Sampled, Selector

log = logging.getLogger(__name__)


_TICK = 0.1
_SURVEY_EVERY = 2.0
_LAST_LOOK_SECONDS = 1.0
# Long enough for a deposed coordinator to learn it, before it would fence its successor.
_RETRY_AFTER = 3.0
_JOIN_SECONDS = 10.0
_NO_GROUPS = (
    "Kafka does not start consumer groups. If all brokers are up, see that their "
    "offsets.topic.replication.factor is no more than their number"
)


class _Term(NamedTuple):
    """What a process holds from a takeover until it steps down."""

    machine: Coordinator
    writer: TransactionalWriter
    beginning: Start
    keeper: SummaryKeeper


def _of_replies(work: Callable[[Any, float], Step], event: object, now: float) -> Step:
    try:
        return work(event, now)
    except OUT_OF_STATE_ERRORS as error:
        raise StateLostError(f"a reply does not fit the state: {error!r}") from None


class CoordinatorAgent:
    def __init__(
        self,
        app: App,
        selector: Selector,
        sources: list[str],
        process: Process,
        released: asyncio.Event,
    ) -> None:
        clients, view = app.clients, app.view
        self._app, self._clients, self._view, self._selector = app, clients, view, selector
        self._begins, self._released = parse_start(process.start), released
        self._catalog, self._warn = Catalog(clients), Throttled()
        self._topics = Topics(clients.name)
        self._sources = sources
        self._metrics = CoordinatorMetrics(view.registry)
        self._table = StateTable(app, clients, self._topics.changelog)
        self._own = OwnTopics(clients, may_create=process.create_topics)
        self._requests = Sender(clients, self._topics.requests)
        self._replies = Receiver(self._topics.replies)
        self._mailbox: Mailbox[list[bytes]] = Mailbox(app, "coordinator", self._handle)
        self._term: _Term | None = None
        self._joined = self._elected = self._stopping = False
        self._machine_lock = asyncio.Lock()
        # Always the same thread: the allocator keeps, for each thread, what it has once needed.
        self._thread = ThreadPoolExecutor(1, "coordinator")
        self._sources_survey = SourceSurvey(self._catalog, self._metrics, self._machine_lock)
        self._not_before = 0.0
        self._feed = HistoryFeed(clients, selector.options, app.conf.datadir)
        self._relay = Relay(clients, view, selector.options, lambda: bool(self._term))
        self._probe = Probe(clients)
        view.history = self._feed.history
        view.posts_of, view.sampled = self._posts_of, self._sampled
        view.waiting_for["coordinator"] = "its turn"

    def start(self) -> None:
        self._listening = self._app.spawn(self._listen())
        self._app.repeat(self._survey, _SURVEY_EVERY)
        self._app.repeat(self._look_at_own_topics, _SURVEY_EVERY)
        self._app.spawn(self._feed.run())

    async def stop(self) -> None:
        if self._term:
            # After this process, no one could make a deleted changelog whole again.
            with suppress(TimeoutError):
                await asyncio.wait_for(asyncio.to_thread(self._own.look), _LAST_LOOK_SECONDS)
        self._stopping = True
        await self._listening

    async def _posts_of(self, story: str) -> list[Item] | None:
        """The lock keeps it from reading the state while a step changes it in the other thread."""
        async with self._machine_lock:
            if not self._term:
                return None
            summaries = self._term.machine.state.by_key.values()
            return next(filter(None, (summary.posts_of(story) for summary in summaries)), [])

    async def _sampled(self, key: Key) -> list[Sampled] | None:
        async with self._machine_lock:
            if not self._term:
                return None
            summary = self._term.machine.state.by_key.get(shown_key(key, self._selector.options))
            return summary.sampled() if summary else []

    async def _listen(self) -> None:
        await self._relay.catch_up()
        self._app.repeat(self._relay.catch_up)
        self._app.spawn(self._probe.run(self._needed_partitions))
        self._app.repeat(self._check_staleness, 0.5)
        consumer = self._clients.consumer("coordinator")
        consumer.subscribe(
            [self._topics.replies], on_assign=self._on_assign, on_revoke=self._on_revoke
        )
        asked_at = time.monotonic()
        overdue_at = asked_at + _JOIN_SECONDS
        while not self._stopping or self._owes_work:
            if self._joined:
                overdue_at = inf  # The group has been seen to work.
            elif time.monotonic() > asked_at + _SURVEY_EVERY:
                asked_at = time.monotonic()
                is_overdue = asked_at > overdue_at
                self._joined = await asyncio.to_thread(self._is_spare, consumer, is_overdue)
            messages = await asyncio.to_thread(scan.poll, consumer, _TICK)
            for error in filter(None, map(Message.error, messages)):
                scan.is_end(error)
            await self._mailbox.deliver([m.value() or b"" for m in messages if not m.error()])
        self._requests.close()
        await asyncio.to_thread(consumer.close)

    def _is_spare(self, consumer: Consumer, is_overdue: bool) -> bool:
        """Whether it has joined, and only others hold partitions. It may block.

        Under the consumer protocol, librdkafka calls nothing back for such a member. Nor does it
        ever say that no broker coordinates the group.
        """
        group, admin = f"{self._clients.name}.coordinator", self._clients.admin
        if not (is_overdue or self._clients.uses_consumer_protocol):
            return False
        try:
            members = metadata.describe_group(admin, group).members
        except SievestreamError as error:
            if is_overdue:
                health.report(f"{_NO_GROUPS} ({error})")
            return False
        holds = {member.id: bool(member.partitions) for member in members}
        return holds.get(consumer.memberid() or "") is False and any(holds.values())

    @property
    def _owes_work(self) -> bool:
        return bool(self._term and self._term.machine.owes_work) or self._owes_its_state

    @property
    def _owes_its_state(self) -> bool:
        """Whether the changelog has been replaced, and is to get this process's state."""
        current = self._own.ids.get(self._topics.changelog)
        return self._elected and self._table.topic_id not in (None, current)

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        for partition in partitions:
            partition.offset, self._elected = OFFSET_END, True
        consumer.incremental_assign(partitions)
        self._joined = True

    def _on_revoke(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._joined = False
        self._elected = self._elected and not partitions

    async def _handle(self, records: list[bytes]) -> None:
        try:
            if not self._elected:
                self._step_down("it has lost its place in the group")
                if self._joined and "coordinator" in self._view.waiting_for:
                    del self._view.waiting_for["coordinator"]
                    log.info("standing by")
                return
            if self._owes_its_state:
                self._step_down(f"{self._topics.changelog} has been replaced")
            if self._term:
                await self._serve(self._term, records)
            elif time.monotonic() >= self._not_before and (self._owes_work or not self._stopping):
                await self._take_over()
        except StateLostError as error:
            self._step_down(str(error))
            self._not_before = time.monotonic() + _RETRY_AFTER

    async def _take_over(self) -> None:
        self._view.waiting_for["coordinator"] = "its state"
        writer = await asyncio.to_thread(TransactionalWriter, self._clients)
        await asyncio.to_thread(self._own.look)
        changelog, was_replaced = self._topics.changelog, self._owes_its_state
        if changelog in self._own.missing:
            raise StateLostError(f"{changelog} has been deleted")
        stored = await asyncio.to_thread(self._table.recover, self._own.ids.get(changelog), writer)
        machine = Coordinator(self._selector, stored, self._sources)
        beginning = Start(self._catalog, self._begins, machine)
        await beginning.cover(self._sources)
        if was_replaced and (shown := self._view.summary):
            # Another coordinator may have published more since this one held the state.
            root = machine.state.root
            root.sequence = max(root.sequence, min(shown.sequence, 2**62))
        term = _Term(machine, writer, beginning, SummaryKeeper(self._clients, machine, self._own))
        self._term, self._requests.delivered_at = term, time.monotonic()
        self._metrics.follow(machine)
        await self._survey()
        # The clock only keeps epochs rising when the stored state has been deleted.
        step = machine.start(time.monotonic(), int(time.time()), self._view.summary)
        await self._apply(term, step)
        del self._view.waiting_for["coordinator"]
        log.info("coordinating, with %s records seen so far", machine.state.root.counts.seen)

    def _step_down(self, reason: str) -> None:
        if self._term:
            log.warning("no longer coordinating: %s", reason)
            self._term = None
            self._metrics.follow(None)
            self._view.waiting_for["coordinator"] = "its turn"

    async def _serve(self, term: _Term, records: list[bytes]) -> None:
        machine = term.machine
        machine.draining = self._stopping
        for record in records:
            machine.state.root.counts.bytes_sent += len(record)
            self._metrics.replies.inc(len(record))
            reply = self._replies.receive(record)
            if isinstance(reply, Status):
                await term.beginning.cover(reply.sources)
            if isinstance(reply, Status | Report):
                ends_round = bool(machine.batch and machine.batch.waiting == {reply.worker})
                await self._step(term, partial(_of_replies, machine.receive, reply), ends_round)
        await self._step(term, machine.tick, is_long=not machine.is_current)
        partitions = machine.unconfirmed
        if partitions:
            sure: set[str] = set()
            with self._warn.failing("describe the source topics"):
                sure = await asyncio.to_thread(self._catalog.still_there, list(partitions))
            await self._step(term, partial(_of_replies, machine.confirm, sure), is_long=True)

    async def _step(self, term: _Term, work: Callable[[float], Step], is_long: bool) -> None:
        """With many groups a step can take seconds, and the routes must answer meanwhile."""

        def timed() -> Step:
            began = time.monotonic()
            step = work(began)
            if step.has_chosen:
                now = time.monotonic()
                term.machine.choosing_took(now - began, now)
            return step

        if is_long:
            async with self._machine_lock:
                step = await asyncio.get_running_loop().run_in_executor(self._thread, timed)
        else:
            step = timed()
        await self._apply(term, step)

    async def _apply(self, term: _Term, step: Step) -> None:
        machine = term.machine
        for effect in step.effects():
            if isinstance(effect, Commit):
                await asyncio.to_thread(self._commit, term, *effect)
            else:
                size = self._requests.send(effect)
                machine.state.root.counts.bytes_sent += size
                self._metrics.requests.inc(size)
        if step.store and (machine.is_current or step.has_mended or not self._view.summary):
            self._view.show(machine.current())
        if step.store:
            self._metrics.summary, self._metrics.state_bytes = self._view.summary, self._table.size
        for seconds in step.round_seconds:
            self._metrics.rounds.observe(seconds)
        again = term.keeper.step()
        if again:
            await self._apply(term, again)

    def _commit(self, term: _Term, changes: Writes, summaries: list[Summary]) -> None:
        topic, grouped = self._topics.summaries, bool(self._selector.options.grouping)
        room = self._clients.sizes.worth_trying(topic)
        records = [(topic, record_key(s, grouped=grouped), to_record(s, room)) for s in summaries]
        self._table.commit(term.writer, changes, records)

    def _needed_partitions(self) -> list[tuple[str, int]]:
        if self._term:
            return [(self._topics.summaries, 0), (self._topics.replies, 0)]
        return [(self._topics.summaries, 0)]

    async def _check_staleness(self) -> None:
        """Apart from the mailbox, which waits for as long as a commit does."""
        reason, silent = None, self._probe.silent
        if silent:
            self._relay.is_behind = True
            reason = f"this coordinator cannot read {silent[0]}"
        elif self._term and self._requests.is_cut_off:
            reason = f"this coordinator's requests do not reach {self._topics.requests}"
        elif self._relay.is_behind:
            reason = self._view.stale
        self._view.show_stale(reason)
        health.stand(health.Kind.STALE, reason and f"{reason}, so its summary may be stale")

    async def _look_at_own_topics(self) -> None:
        await asyncio.to_thread(self._own.look)
        if self._term and not self._table.topic_id:
            # Kafka did not say it at the takeover.
            self._table.topic_id = self._own.ids.get(self._topics.changelog)

    async def _survey(self) -> None:
        if self._term:
            machine, closes_windows = self._term.machine, self._released.is_set()
            patterns = machine.members.sources or self._sources
            await self._sources_survey.run(machine, patterns, closes_windows=closes_windows)
