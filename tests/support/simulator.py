"""The real state machines under a seeded storm of faults.

python tests/support/simulator.py 0 20000

Messages are lost, repeated, delayed and reordered. Processes crash between any two effects, a
deposed coordinator runs on, and partitions move or have two owners. Some workers read only an
earlier protocol. Then the faults stop.
"""

import heapq
import logging
import sys
from datetime import datetime
from itertools import count
from math import inf
from random import Random
from unittest.mock import patch

import reference
from cluster import EarlierWorker, chunk_of, sieves_after
from sievestream import selectors
from sievestream.coordinator.machine import Coordinator
from sievestream.coordinator.step import Commit
from sievestream.model import limits
from sievestream.model.options import Options
from sievestream.model.summary import moment
from sievestream.protocol import messages
from sievestream.protocol.keys import is_merged, shown_key
from sievestream.stories.sample import Sample
from sievestream.stories.vectors import with_direction
from sievestream.worker.machine import Worker

TICK = 0.25
STORM_SECONDS = 20
CALM_SECONDS = 120
SPANS = (60, 240, 1200)
"""For --last. Only the longest holds every post."""


def story_options(random):
    half_life = random.choice([None, None, 1, 600])
    return Options(
        objective="stories",
        k=random.randint(1, 4),
        sample=random.choice([2, 5, 50]),
        buffer=random.randint(1, 6),
        half_life=half_life,
        trending=bool(half_life) and random.random() < 0.5,
        window=random.choice([None, None, None, 200]),
        seed=random.randrange(100),
    )


def random_options(random):
    if random.random() < 0.2:
        return story_options(random)
    objective = random.choice(["keywords", "keywords", "coverage", "logdet"])
    return Options(
        k=random.randint(1, 4),
        epsilon=random.choice([0.05, 0.1, 0.3]),
        objective=objective,
        buffer=random.randint(1, 6),
        steps_per_round=random.choice([1, 1, 4]),
        plain=random.random() < 0.25,
        half_life=None if objective == "logdet" else random.choice([None, None, 1, 600]),
        window=random.choice([None, None, None, 200]),
        seed=random.randrange(100),
    )


def random_records(random):
    posts = reference.random_posts(random, random.randint(4, 11))
    posts = [post | {"created_at": reference.at(random.randrange(400))} for post in posts]
    copies = [p | {"weight": p["weight"] * random.choice([0.5, 1, 3])} for p in posts[:3]]
    deletions = [reference.deletion(post["id"]) for post in random.sample(posts, 2)]
    records = posts + copies * (random.random() < 0.5) + deletions * (random.random() < 0.3)
    return random.sample(records, len(records))


def key_of(summary, options):
    start = round(summary.window.start.timestamp() * 1000) if summary.window else 0
    return shown_key((start, summary.group or "") if options.grouping else start, options)


class Simulation:
    has_guarantee = True

    def __init__(self, seed, last=None):
        self.random = random = Random(seed)
        self.options, self.unsent = random_options(random), random_records(random)
        self.held, self.few = random.choice([0, 0, 2, 5, 16]), random.choice([0, 16, 16])
        # Groups that expire have tests of their own.
        if random.random() < 0.3 and self.options.half_life != 1:
            self.options = self.options.model_copy(update={"group_by": "source"})
        if last:
            self.options = self.options.model_copy(update={"window": None, "last": last})
        self.logs = {f"t{n}": [] for n in range(random.randint(1, 4))}
        self.trouble = random.choice([0.01, 0.03, 0.1])
        self.now, self.serial, self.network = 0.0, count(), []
        self.stored, self.positions, self.published = {}, {}, []
        self.cutoff = None
        self.coordinators, self.writer, self.workers = [], None, {}
        for _ in range(random.randint(1, 3)):
            self.hire()
        self.take_over()

    def run(self):
        with sieves_after(self.held), patch.object(limits, "FEW_SUMMARIES", self.few):
            self._run()

    def _run(self):
        while self.now < STORM_SECONDS or self.unsent:
            if self.unsent and self.random.random() < 0.2:
                self.publish(self.unsent.pop())
            self.misbehave()
            self.turn()
        self.trouble = 0
        self.coordinators = [c for c in self.coordinators if c is self.writer]
        self.rebalance()
        total, deadline = sum(map(len, self.logs.values())), self.now + CALM_SECONDS
        while not self.published or self.published[-1].stats.seen < total or self.is_busy:
            assert self.now < deadline, "no progress"
            if not self.coordinators:
                self.take_over()
            self.turn()
        for _ in range(8):
            self.turn()
        assert self.published[-1].stats.seen == self.writer.current().stats.seen == total
        latest = {key_of(s, self.options): reference.ids(s) for s in self.published}
        state = self.writer.state
        for summary in map(self.writer.builder.build, filter(state.is_shown, state.by_key)):
            key = key_of(summary, self.options)
            assert reference.ids(summary) == latest.get(key, set()), "not published"
            self.check(summary, final=True)

    @property
    def is_busy(self):
        is_behind = self.writer not in self.coordinators or self.writer.state.unmerged
        return is_behind or any(worker.unstored for worker in self.workers.values())

    def publish(self, record):
        self.random.choice(list(self.logs.values())).append(record)

    def strikes(self, factor=1):
        return self.random.random() < self.trouble * factor

    def misbehave(self):
        if self.strikes(0.3):
            del self.workers[self.random.choice(list(self.workers))]
        if not self.workers or (len(self.workers) < 4 and self.strikes(0.3)):
            self.hire()
        if self.strikes(0.5):
            self.rebalance()
        if self.strikes(0.2) or (not self.coordinators and self.random.random() < 0.3):
            self.take_over()

    def hire(self):
        name = f"w{next(self.serial)}"
        kind = EarlierWorker if self.strikes(2) else Worker
        self.workers[name] = kind(name, selectors.load)
        self.rebalance()

    def rebalance(self):
        for partition in self.logs:
            owner = self.random.choice(list(self.workers.values()))
            for worker in self.workers.values():
                if worker is not owner and not self.strikes(3):
                    worker.progress.revoke(partition)
            if partition not in {*owner.progress.cursors, *owner.progress.unplaced}:
                owner.assign(partition)

    def take_over(self):
        self.writer = Coordinator(selectors.load(self.options), dict(self.stored))
        self.coordinators = [*self.coordinators[-1:], self.writer]
        self.apply(self.writer, self.writer.start(self.now))

    def apply(self, coordinator, step):
        for effect in step.effects():
            commits = isinstance(effect, Commit)
            if (commits and coordinator is not self.writer) or self.strikes(bool(step.store)):
                self.coordinators.remove(coordinator)
                return
            if commits:
                self.commit(coordinator, effect)
            else:
                self.send(list(self.workers), effect)
        if (partitions := coordinator.unconfirmed) and not self.strikes():
            sure = {partition for partition in sorted(partitions) if not self.strikes()}
            self.apply(coordinator, coordinator.confirm(sure, self.now))

    def commit(self, coordinator, commit):
        self.stored = {k: v for k, v in (self.stored | commit.writes).items() if v is not None}
        if "root" in commit.writes:
            self.cutoff = coordinator.state.root.cutoff
            self.positions = {key: at.offset for key, at in coordinator.state.positions.items()}
        for summary in commit.summaries:
            if self.published:
                assert summary.sequence > self.published[-1].sequence, "an older summary"
            assert summary.stats.seen == sum(self.positions.values()), "an inexact count"
            self.published.append(summary)
            self.check_span(summary)
            self.check(summary, final=False)

    def check_span(self, summary):
        """No pick is older than the span, and no more than a twelfth of it has been dropped."""
        if not self.options.last or self.cutoff is None:
            return
        assert summary.window is None
        for pick in summary.items:
            assert pick.created_at.timestamp() >= self.cutoff / 1000, "a pick of a dropped pane"
            assert (summary.as_of - pick.created_at).total_seconds() <= summary.last, "an old pick"
        times = [r["created_at"] for log in self.logs.values() for r in log if "created_at" in r]
        newest = datetime.fromisoformat(max(times)).timestamp()
        assert self.cutoff / 1000 <= newest - summary.last * 11 / 12, "too little of the span"

    def send(self, receivers, message):
        data = messages.encode(message)
        for receiver in receivers:
            for _ in range(0 if self.strikes() else 1 + self.strikes()):
                delay = self.random.uniform(0, 5) if self.strikes() else self.random.random() / 50
                heapq.heappush(self.network, (self.now + delay, next(self.serial), receiver, data))

    def reply(self, worker, replies):
        for reply in replies:
            self.send([None], reply)
        while worker.progress.stored:
            partition, tally = worker.progress.stored.pop()
            assert tally.end <= self.positions.get(partition, 0), "forgot what is not stored"

    def turn(self):
        end = self.now + TICK
        for worker in self.workers.values():
            self.read(worker)
            self.reply(worker, worker.tick(self.now))
        for coordinator in list(self.coordinators):
            self.apply(coordinator, coordinator.tick(self.now))
        while self.network and self.network[0][0] < end:
            self.now, _, receiver, data = heapq.heappop(self.network)
            if worker := self.workers.get(receiver):
                self.reply(worker, worker.receive(messages.decode(data), self.now))
            for coordinator in list(self.coordinators if receiver is None else ()):
                self.apply(coordinator, coordinator.receive(messages.decode(data), self.now))
        self.now = end

    def read(self, worker):
        """After a seek to the end of a partition, Kafka's client reports that end."""
        sought = set(worker.progress.seeks)
        if not self.strikes():
            worker.progress.seeks.clear()
        for partition, cursor in list(worker.progress.cursors.items()):
            records = self.logs[partition][cursor:][: self.random.randint(1, 5)]
            has_news = records or partition in sought
            if worker.replica and has_news and partition not in worker.progress.seeks:
                chunk = chunk_of(records, partition, cursor + len(records), worker.replica.options)
                self.reply(worker, worker.feed(chunk, self.now))

    def check(self, summary, final):
        """The bound covers all that has counted. A deletion applies as soon as it is read."""
        options = self.options
        everything = [record for log in self.logs.values() for record in log]
        deletions = [record for record in everything if record.get("deleted")]
        counted = [r for key, log in self.logs.items() for r in log[: self.positions.get(key, 0)]]
        if window := summary.window:
            start, end = window.start.isoformat(), window.end.isoformat()
            counted = [r for r in counted if start <= r.get("created_at", "") < end]
        if options.last and self.cutoff is not None:
            start = moment(self.cutoff / 1000).isoformat()
            counted = [r for r in counted if start <= r.get("created_at", "")]
        if options.group_by:
            counted = [r for r in counted if r.get("source") == summary.group]
        if options.objective == "stories":
            return self.check_sample(summary, counted, deletions, final)
        posts = reference.standing(counted + deletions, options.half_life, summary.as_of)
        best = reference.optimum(posts, options.k, options.objective)
        assert len(reference.ids(summary)) == len(summary.items) <= options.k
        assert summary.upper_bound >= best * (1 - 1e-9), "a false bound"
        # Under --plain, a worker that is left out can raise Δ before its item arrives.
        # A merge of panes has the bound, but not the guarantee.
        if self.has_guarantee and not (deletions or options.last) and (final or not options.plain):
            assert summary.value >= (0.5 - 1.5 * options.epsilon) * best, "below the guarantee"
        if final:
            if deletions or not self.has_guarantee:
                # An id that was filtered out can come back lighter, and fill a freed or new slot.
                weights = {item.id: item.weight for item in summary.items}
                copies = [r for r in counted if r.get("weight") == weights.get(r["id"])]
                posts = reference.standing(copies + deletions, options.half_life, summary.as_of)
            chosen = [post for post in posts if post["id"] in reference.ids(summary)]
            assert len(chosen) == len(summary.items), "a deleted item"
            true = reference.value(chosen, options.objective)
            assert abs(summary.value - true) <= 1e-6 * true, "a false value"
        return None

    def check_sample(self, summary, counted, deletions, final):
        """With deletions the bar depends on the order, and the sample is all that is above it."""
        assert len(reference.ids(summary)) == len(summary.items) <= self.options.k
        if not final:
            return
        held = self.writer.state.by_key[key_of(summary, self.options)].sample
        expected = Sample(self.options)
        if deletions:
            expected.restore(held.bars)
        posts = chunk_of(reference.standing(counted + deletions), "", 0, self.options)
        expected.offer(with_direction(posts.item(row)) for row in range(len(posts)))
        assert (held.items, held.bars) == (expected.items, expected.bars), "another sample"
        assert reference.ids(summary) <= held.items.keys(), "a stale or deleted pick"


def history_of(post, random, group_by):
    """A post, and then some of: new counts, edits, old copies again, deletions and re-inserts."""
    records = [post := post | {"text": f"{post['id']} at first", "desk": random.choice("ab")}]
    for minute in range(10, 10 + random.choice([0, 1, 1, 2, 3, 4])):
        kind = random.choice(["count", "edit", "edit", "edit", "again", "deletion"])
        copies = [record for record in records if "text" in record]
        when = {"edited_at": reference.at(60 * minute)}
        dated = {"created_at": reference.at(random.randrange(400))} if random.random() < 0.5 else {}
        if kind == "count":
            records.append(copies[-1] | dated | {"weight": 3 * copies[-1]["weight"]})
        elif kind == "again":
            records.append(random.choice(copies))
        elif kind == "deletion":
            records.append(reference.deletion(post["id"]) | (when if random.random() < 0.7 else {}))
        else:
            [other] = reference.random_posts(random, 1, reference.WORDS[:6])
            edit = post | dated | when | {name: other[name] for name in ("keywords", "vector")}
            edit |= {"text": f"{post['id']} in minute {minute}", "desk": random.choice("abc")}
            edit["weight"] = random.choice([0.001, post["weight"]])
            if group_by and random.random() < 0.3:
                del edit["desk" if group_by == "desk" else "source"]
            records.append(edit)
    return records


class EditsAndWithdrawals(Simulation):
    """Posts change and are deleted, groups expire, and one source is withdrawn at the end.

    In most runs the records are keyed by id, so that those of one post stay in order.
    """

    def __init__(self, seed, last=None):
        super().__init__(seed, last)
        random = self.random
        group_by = random.choice([None, None, "source", "desk", "desk"])
        self.options = self.options.model_copy(update={"group_by": group_by})
        self.is_keyed = random.random() < 0.7
        histories = [
            history_of(post | {"created_at": reference.at(random.randrange(400))}, random, group_by)
            for post in reference.random_posts(random, random.randint(3, 7), reference.WORDS[:6])
        ]
        turns = [history for history in histories for _ in history]
        random.shuffle(turns)
        self.unsent = [{"deleted_source": "s0"}, *(history.pop() for history in turns)]
        self.coordinators, self.stored, self.network = [], {}, []
        self.take_over()

    def publish(self, record):
        logs = list(self.logs.values())
        number = int(record.get("id", "p0")[1:]) if self.is_keyed else self.random.randrange(12)
        logs[number % len(logs)].append(record | {"sent_at": self.now})

    def _run(self):
        super()._run()
        last = {key_of(summary, self.options): summary for summary in self.published}
        for key, summary in last.items():
            self.check(summary, final=False)
            assert key in self.writer.state.by_key or not summary.items, "an expired group shows"
        if self.is_keyed:
            self.check_what_is_held()

    def records_of(self, item_id, counted=False):
        ends = self.positions if counted else {key: len(log) for key, log in self.logs.items()}
        logs = (log[: ends.get(key, 0)] for key, log in self.logs.items())
        return [record for log in logs for record in log if record.get("id") == item_id]

    def check(self, summary, final):
        """A record may take effect before it has counted, and must once it has."""
        is_withdrawn = any("deleted_source" in r for r in self.records_of(None, counted=True))
        for shown in [one for pick in summary.items for one in (pick, *(pick.also or ()))]:
            sent, counted = self.records_of(shown.id), self.records_of(shown.id, counted=True)
            copy = next(record for record in sent if record.get("text") == shown.text)
            assert reference.survives(copy, counted), "a deleted post"
            assert reference.edited(copy) >= reference.last_edit(counted), "retracted content"
            assert not (is_withdrawn and shown.source == "s0"), "a withdrawn source"
            if self.options.group_by == "desk" and "edited_at" in copy and "desk" in copy:
                assert summary.group == copy["desk"], "the group that an edit has left"
        assert len(reference.ids(summary)) == len(summary.items) <= self.options.k
        if final:
            self.check_content(summary)

    def check_content(self, summary):
        chosen = []
        for pick in summary.items:
            sent = self.records_of(pick.id)
            assert pick.weight in {record.get("weight") for record in sent}, "a false weight"
            copy = next(record for record in sent if record.get("text") == pick.text)
            chosen.append(copy | {"weight": pick.weight, "created_at": pick.created_at.isoformat()})
        content = "vector" if self.options.objective == "logdet" else "keywords"
        shown = [getattr(item, content) for item in summary.items]
        assert shown == [post[content] for post in chosen], "retracted content"
        key = key_of(summary, self.options)
        earlier = [one for one in self.published if key_of(one, self.options) == key]
        published = {i.id: getattr(i, content) for one in earlier for i in one.items}
        assert shown == [published[item.id] for item in summary.items], "an unpublished edit"
        if summary.upper_bound is not None:
            posts = reference.standing(chosen, self.options.half_life, summary.as_of)
            true = reference.value(posts, self.options.objective)
            assert abs(summary.value - true) <= 1e-6 * true, "a false value"

    def check_what_is_held(self):
        """A post is in one window of a group. With room for all, none that stands is missing."""
        options, by_key = self.options, self.writer.state.by_key
        by_key = {key: summary for key, summary in by_key.items() if not is_merged(key)}
        held = [item for summary in by_key.values() for item in summary.items.values()]
        assert len({(item.id, item.group) for item in held}) == len(held), "a post held twice"
        if options.objective == "stories":
            has_room = options.sample == 50
        else:
            has_room = self.held == 16 and all(summary.is_whole for summary in by_key.values())
        if not has_room or options.half_life == 1 or (options.last or inf) < SPANS[-1]:
            return
        for item_id in {record.get("id") for log in self.logs.values() for record in log} - {None}:
            sent = self.records_of(item_id)
            copies = [r for r in sent if "text" in r and reference.survives(r, sent)]
            if sent[0]["source"] != "s0":
                weights = [item.weight for item in held if item.id == item_id]
                assert bool(weights) == bool(copies), "a post that is lost"
                assert not copies or max(weights) == max(map(reference.weight, copies)), "a count"


class Resized(Simulation):
    """Each coordinator may have another k. The bound must still cover the whole stream."""

    has_guarantee = False

    def take_over(self):
        self.options = self.options.model_copy(update={"k": self.random.randint(1, 4)})
        super().take_over()


class Steered(EditsAndWithdrawals):
    """Each coordinator may have another k, mute and boards. An edit changes a post's boards."""

    def take_over(self):
        random = self.random
        changes = {"k": random.randint(1, 4)}
        if random.random() < 0.5:
            changes["mute"] = random.choice([None, "@S1", "minute 11", "@s2,p1"])
        if self.options.group_by == "desk" or (self.options.board and random.random() < 0.5):
            boards = ["a=first,10", "a=first", "b=minute"], ["c=p0,p1,p2", "d=11,12,p3"]
            changes |= {"group_by": None, "board": [random.choice(some) for some in boards]}
        self.options = Options.checked(self.options.model_dump() | changes)
        super().take_over()

    def check(self, summary, final):
        super().check(summary, final)
        muted = (self.options.mute or "").lower().split(",")
        for shown in [one for pick in summary.items for one in (pick, *(pick.also or ()))]:
            said = f" @{shown.source} {shown.text} "
            assert not any(f" {one} " in said for one in muted), "a muted post"
            if self.options.board:
                words = self.options.boards[summary.group].split(",")
                assert any(f" {one} " in said for one in words), "on another board"

    def check_what_is_held(self):
        """What one coordinator skipped or withdrew, the next may lack."""


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    failures = 0
    for seed in range(*map(int, sys.argv[1:])):
        try:
            Simulation(seed).run()
            EditsAndWithdrawals(seed).run()
            Simulation(seed, SPANS[seed % 3]).run()
            EditsAndWithdrawals(seed, SPANS[seed % 3]).run()
            Resized(seed, [None, *SPANS][seed % 4]).run()
            Steered(seed, [None, None, *SPANS][seed % 5]).run()
        except Exception as error:
            failures += 1
            print(f"seed {seed}: {error!r}", flush=True)
    sys.exit(f"{failures} seeds failed" if failures else 0)
