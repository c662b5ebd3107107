"""Seeded streams through `Summarizer`, with every pick checked against edit_model.py.

`python tests/support/edit_driver.py FIRST LAST` runs those seeds. One seed prints its steps.
"""

import logging
import pickle
import sys
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from math import inf, sqrt
from random import Random
from unittest.mock import patch
from zlib import crc32

import pyarrow as pa

from edit_model import (
    NO_SOURCE,
    Copy,
    Deletion,
    Withdrawal,
    boards_of,
    is_left_out,
    left_out,
    posts_of,
)
from sievestream import Summarizer

NOW, HOUR = 1_700_001_000.0, 3600
SOURCES, GROUPS = ["ap", "bbc", "desk"], ["red", "green", "blue"]
IDS = ["a", "b", "0", "1", "2", "4", "007", "item:1", "item:2", "item:3"]
TAGS = ["fire", "vote", "match", "spam"]
UNCHANGED = "__debezium_unavailable_value"


def by_source(items):
    weights = Counter()
    for item in items:
        weights[item.source] += item.weight
    return sum(map(sqrt, weights.values()))


by_source.degree = 0.5


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def vector_of(text):
    code = crc32(text.encode())
    return [float(code % 1000), float(code // 1000 % 1000)]


class Part:
    """A summarizer, and its stream as the model reads it."""

    def __init__(self, name, options):
        self.name, self.summarizer = name, Summarizer(**options)
        self.records = []
        self.places = set()
        """The ids that stand for a row's place."""
        self.before_restart = set()
        """The ids from before a change of the mute or the boards, which may have lost copies."""

    @property
    def ids(self):
        return {one.id for one in self.records if not isinstance(one, Withdrawal)}

    def renumbered(self, by):
        def moved(name):
            prefix, colon, number = name.rpartition(":")
            return f"{prefix}{colon}{int(number) + by}"

        return {name: moved(name) for name in self.places}


class Run:
    def __init__(self, seed, tell=lambda *_: None):
        self.random = random = Random(seed)
        self.tell, self.clock, self.texts = tell, NOW - 9 * HOUR, 0
        self.objective = random.choice(["keywords", "coverage", "logdet", "stories", by_source])
        self.is_sampled = self.objective == "stories"
        if self.is_sampled and Random(f"exemplars {seed}").random() < 0.4:
            self.objective = "exemplars"
        self.has_room = random.random() < 0.5
        """Whether k and the sample are so large that nothing can be dropped."""
        self.shares_words = random.random() < (0.4 if self.has_room else 0.7)
        options = {"objective": self.objective, "k": 40 if self.has_room else random.randint(1, 2)}
        if self.is_sampled:
            options["sample"] = 99 if self.has_room else random.choice([3, 6, 99])
        elif random.random() < 0.25:
            options["plain"] = True
            # It drops small gains however much room it has. Distant vectors all gain the same.
            self.has_room &= self.objective == "logdet"
        if random.random() < 0.4:
            options["buffer"] = random.choice([1, 3])
        if random.random() < 0.4:
            options["window"] = HOUR
        if random.random() < 0.5:
            options["group_by"] = random.choice(["team", "team", "source"])
            # With sieves from the start, a count that names the group its post has left is missed.
            self.has_room &= "plain" not in options
        if random.random() < 0.4 and self.objective != "logdet":
            options["half_life"] = random.choice([HOUR] if self.has_room else [120, HOUR])
        if "window" not in options and Random(f"sliding {seed}").random() < 0.4:
            # The longer span has twelve panes, and holds every post.
            options["last"] = 4 * HOUR if self.has_room else HOUR
        self.options = options
        self.is_steered = Random(f"steered {seed}").random() < 0.4
        """Whether there is a mute, and boards in the place of groups, which restarts change."""
        if self.is_steered:
            if options.pop("group_by", None):
                options["board"] = {}
            options |= self.steering()
        self.ids = random.sample(IDS, random.randint(2, 5))
        self.originals = {}
        """The first copy of each of the user's ids. Later copies repeat its text and source."""
        self.sent = []
        tell(options)
        self.parts = [Part(name, options) for name in "ABC"[: random.choice([1, 2, 2, 3])]]

    def run(self):
        steps = {self.post: 6, self.edit: 6, self.repeat: 2, self.delete: 2, self.insert: 1}
        steps |= {self.withdraw: 0.5, self.unnamed: 1.5, self.rows: 1, self.check: 1.5}
        steps |= {self.reload: 0.7, self.merge: 0.7, self.crowd: 0 if self.has_room else 1}
        steps |= {self.restart: 1.5 * self.is_steered}
        with patch("time.time", lambda: NOW):
            for step in self.random.choices([*steps], steps.values(), k=self.random.randint(5, 22)):
                step(self.random.choice(self.parts))
            while len(self.parts) > 1 and self.merge(self.random.choice(self.parts)):
                self.repeat(self.parts[0])
            self.check(self.parts[0])

    # What is sent

    def text(self):
        self.texts += 1
        words = [f"{stem}{self.texts}x" for stem in ("ferry", "bridge")]
        topic = self.random.choice(["dam flood valley river rain", "fair tent ticket crowd music"])
        if self.is_steered:
            words += self.random.sample(TAGS, self.random.randint(0, 3))
        return " ".join([topic] * self.shares_words + words)

    def tick(self):
        self.clock += 10
        return self.clock

    def copy(self, name, text, source, **more):
        random = self.random
        time = NOW + 3300 if random.random() < 0.05 else NOW - random.randrange(3 * HOUR)
        group = random.choice([*GROUPS, GROUPS[0], None])
        return Copy(name, text, source, group, time, random.randint(1, 99), **more)

    def user_id(self, part):
        """One that this part has not given to a row, since then it would mean that row."""
        return self.random.choice([name for name in self.ids if name not in part.places] or ["a"])

    def any_id(self, part):
        is_row = part.places and self.random.random() < 0.3
        return self.random.choice(sorted(part.places)) if is_row else self.user_id(part)

    def original(self, name):
        if name not in self.originals:
            self.originals[name] = self.copy(name, self.text(), self.random.choice(SOURCES))
        return self.originals[name]

    def post(self, part):
        """The first copy, or a new count, which may carry another time or group."""
        first = self.original(self.user_id(part))
        other = self.copy(first.id, first.text, first.source)
        self.send(part, other if self.random.random() < 0.2 else other._replace(group=first.group))

    def edit(self, part):
        random, name = self.random, self.any_id(part)
        source = random.choice([None, self.original(name).source, random.choice(SOURCES)])
        # Some edits are older than the last. Only edits tie, and only with no groups or mute.
        may_tie = not self.is_steered and "group_by" not in self.options
        lags = [1, 1, 1, 12 + self.texts % 8] + [11] * may_tie
        edited = self.tick() - random.choice(lags)
        edit = self.copy(name, self.text(), source, edited=edited)
        has_text = self.has_room and self.objective != "logdet" and name in posts_of(part.records)
        if has_text and random.random() < 0.15:
            edit = edit._replace(text=None)
        self.send(part, edit._replace(group=None) if random.random() < 0.4 else edit)

    def repeat(self, part):
        """An earlier record again, perhaps from another part."""
        if self.sent and (record := self.random.choice(self.sent)).id not in part.places:
            self.send(part, record)

    def delete(self, part):
        self.send(part, Deletion(self.any_id(part), self.random.choice([inf, self.tick()])))

    def insert(self, part):
        """A database's row is deleted, and then inserted again."""
        name = self.user_id(part)
        self.send(part, Deletion(name, self.tick()))
        if self.random.random() < 0.3:
            self.check(part)
        source = self.random.choice(SOURCES)
        self.send(part, self.copy(name, self.text(), source, inserted=self.tick()))

    def withdraw(self, part):
        self.send(part, Withdrawal(self.random.choice(SOURCES)))

    def crowd(self, part):
        """Enough heavy posts to push others out."""
        for _ in range(self.random.randint(3, 9)):
            copy = self.copy(f"crowd{self.texts}", self.text(), self.random.choice(SOURCES))
            self.send(part, copy._replace(weight=copy.weight * 3, group=GROUPS[0]))

    def unnamed(self, part):
        if (name := f"item:{len(part.records) + 1}") not in part.ids:
            part.places.add(name)
            copy = self.copy(name, self.text(), self.random.choice(SOURCES))
            self.call(part, "add", self.fields(copy) | {"id": None})
            self.note(part, copy)

    def rows(self, part):
        """Two rows, as bare values or as a frame. None, one or both have an id."""
        random, start = self.random, len(part.records)
        ids = random.choice([None, None, [None, f"row{self.texts}"], [f"item:{start + 1}", None]])
        places = [f"item:{row + 1}" if ids else str(row) for row in (start, start + 1)]
        given = ids or [None, None]
        names = [name or place for name, place in zip(given, places, strict=True)]
        if not part.ids.isdisjoint(names) or any(name in self.originals for name in given):
            return
        copies = [Copy(name, self.text(), NO_SOURCE, None, NOW, 1) for name in names]
        if random.random() < 0.25 or (self.is_steered and self.objective == "logdet"):
            copies = [self.copy(one.id, one.text, random.choice(SOURCES)) for one in copies]
            table = pa.Table.from_pylist([self.fields(one) | {"id": None} for one in copies])
            table = table.drop_columns("id")
            self.call(part, "extend", table.append_column("id", [ids]) if ids else table)
        elif self.objective == "logdet":
            self.call(part, "extend", [vector_of(one.text) for one in copies], ids)
        else:
            self.call(part, "extend", [one.text for one in copies], ids)
        for copy, name in zip(copies, given, strict=True):
            self.note(part, copy)
            if name:
                self.originals[name] = copy
            else:
                part.places.add(copy.id)

    def fields(self, copy):
        fields = {"id": self.spelled(copy.id), "text": copy.text or UNCHANGED, "team": copy.group}
        fields |= {"source": copy.source, "created_at": iso(copy.time), "weight": copy.weight}
        if self.objective == "logdet":
            fields["vector"] = vector_of(copy.text)
        return fields

    def spelled(self, name):
        is_number = name.isdigit() and name == str(int(name))
        return int(name) if is_number and self.random.random() < 0.5 else name

    def send(self, part, record):
        """As an item's own fields, or as Debezium writes it."""
        is_change = self.random.random() < 0.3
        match record:
            case Withdrawal(source):
                sent = {"deleted_source": source}
            case Deletion(name, time) if is_change and time < inf:
                sent = {"op": "d", "before": {"id": self.spelled(name)}, "ts_ms": int(time * 1000)}
            case Deletion(name, time):
                sent = {"id": self.spelled(name), "deleted": True}
                sent |= {"edited_at": iso(time)} if time < inf else {}
            case Copy():
                sent = {n: value for n, value in self.fields(record).items() if value is not None}
                if record.inserted or (record.edited and (is_change or not record.text)):
                    op = "u" if record.edited else self.random.choice("cr")
                    sent = {"op": op, "after": sent, "ts_ms": int(record.written * 1000)}
                elif record.edited:
                    sent["edited_at"] = iso(record.edited)
        self.call(part, "add", sent)
        self.note(part, record)
        is_whole = not isinstance(record, Copy) or record.text
        if is_whole and not isinstance(record, Withdrawal) and record.id not in part.places:
            self.sent.append(record)

    def note(self, part, record):
        if isinstance(record, Copy):
            source = record.source or (None if record.edited else NO_SOURCE)
            group = {"team": record.group, "source": source}.get(self.options.get("group_by"))
            is_timed = not self.options.keys().isdisjoint(["window", "last", "half_life"])
            time = min(record.time, NOW) if is_timed else record.time
            record = record._replace(group=group, time=time)
            if self.is_steered and is_left_out(record, self.options):
                record = left_out(record)
        part.records.append(record)

    def call(self, part, method, *arguments):
        self.tell(part.name, method, *arguments)
        getattr(part.summarizer, method)(*arguments)

    # What is done to a summarizer

    def reload(self, part):
        """A pickle holds the bytes of a saved file."""
        self.tell(part.name, "is saved and loaded")
        part.summarizer = pickle.loads(pickle.dumps(part.summarizer))

    def steering(self):
        random = self.random
        changes = {"k": random.randint(40, 45) if self.has_room else random.randint(1, 3)}
        changes["mute"] = random.sample(["spam", "@desk", "@ap"], random.choice([0, 1, 1, 2]))
        if "board" in self.options:
            names = random.sample(GROUPS, random.randint(1, 3))
            changes["board"] = {name: random.sample(TAGS[:3], 2) for name in names}
        return changes

    def restart(self, _):
        """Every part goes on with another k, mute or boards."""
        changes = {n: value for n, value in self.steering().items() if self.random.random() < 0.6}
        self.tell("all restart with", changes)
        self.options |= changes
        for part in self.parts:
            state = part.summarizer.__getstate__() | {"changes": changes}
            part.summarizer.__setstate__(state)
            if changes.keys() - {"k"}:
                part.before_restart |= part.ids
            self.check(part)

    def merge(self, part):
        """False if there is no other part, or the two must stay apart."""
        if not (others := [one for one in self.parts if one is not part]):
            return False
        other = self.random.choice(others)
        names = other.renumbered(len(part.records))
        users = {*self.ids, *self.originals} - other.places
        moved = set(names.values())
        # A row's name that is also a user's id would make one item of two texts.
        if moved & (part.ids | (other.ids - other.places)) or part.places & other.ids & users:
            return False
        try:
            self.tell(part.name, "merges", other.name)
            part.summarizer.merge(other.summarizer)
        except ValueError as error:
            if "samples by id" in str(error) and other.places and not self.has_room:
                return False
            raise
        for one in other.records:
            is_row = not isinstance(one, Withdrawal) and one.id in names
            one = one._replace(is_merged=True) if isinstance(one, Copy) else one
            part.records.append(one._replace(id=names[one.id]) if is_row else one)
        part.places |= moved
        part.before_restart |= {names.get(name, name) for name in other.before_restart}
        self.parts.remove(other)
        self.check(part)
        return True

    # What must hold

    def check(self, part):
        self.tell(part.name, "is checked")
        posts, shown = posts_of(part.records, drops=not self.has_room), Counter()
        for name in part.before_restart & posts.keys():
            posts[name].may_be_out = True
        for summary in part.summarizer.summaries():
            assert len(summary.items) <= summary.k == self.options["k"], "k"
            assert summary.stats.seen == len(part.records), "seen"
            for pick in summary.items:
                for one in (pick, *(pick.also or ())):
                    self.tell("   ", summary.group, one)
                    self.check_post(posts.get(one.id), one, summary.group)
                    shown[one.id, summary.group] += 1
                self.check_pick(posts[pick.id], pick, summary)
        assert max(shown.values(), default=1) == 1, f"in two windows: {shown.most_common(1)}"
        if self.has_room and not (self.shares_words and self.is_sampled):
            names = ["group"] * ("group_by" in self.options)
            sure = [name for name, post in posts.items() if self.is_known(post, *names)]
            live = {(name, group) for name in sure for group in posts[name].groups}
            if "board" in self.options:
                live = {(name, board) for name in sure for board in self.boards(posts[name])}
            assert live <= set(shown), f"missing: {live - set(shown)}"

    def boards(self, post):
        return boards_of(post.text, post.source, self.options)

    def check_post(self, post, one, group):
        assert post, f"deleted: {one.id}"
        if group in post.groups and not any(copy.edited for copy in post.copies):
            # Until an edit, an id in two groups is two items, each with its own first content.
            post = replace(post, copies=post.groups[group])
        if one.text is not None or self.objective != "logdet":
            assert one.text in self.allowed(post, "text"), f"text: {one.id} has {one.text!r}"
        assert one.source in self.allowed(post, "source"), f"source: {one.id} has {one.source}"
        groups = {*post.groups} | self.allowed(post, "group")
        if self.is_steered:
            groups = self.boards(one)
        assert group in groups, f"group: {one.id} is in {group}, not {groups}"

    def allowed(self, post, name):
        """One value, unless the latest edit lacks this field and its last value cannot be known."""
        newest = max(post.copies, key=lambda copy: copy.edited or -inf)
        if self.is_known(post, name) or (newest.edited and getattr(newest, name)):
            return {post.source if name == "source" else post.latest(name)}
        lacking = NO_SOURCE if name == "source" else None
        return {getattr(copy, name) or lacking for copy in post.copies + post.outlived}

    def is_known(self, post, *names):
        """Whether the summarizer has held all that the model knows of it."""
        is_certain = all(map(post.is_certain, names))
        return self.has_room and is_certain and not (post.outlived or post.may_be_out)

    def check_pick(self, post, pick, summary):
        copies = post.groups.get(summary.group, post.copies) + post.outlived
        time = pick.created_at.timestamp()
        times, weights = [one.time for one in copies], [one.weight for one in copies]
        if self.is_known(post, *["group"] * ("group_by" in self.options)):
            # A batch does not keep the order of an edited id's copies between groups.
            groups = {(one.group, *self.boards(one)) for one in copies}
            times = times[:1] if len(groups) == 1 else times
            weights = [max(weights)]
        assert time in times, f"time: {pick.id} has {iso(time)}, not {[*map(iso, times)]}"
        assert pick.weight in weights, f"weight: {pick.id} has {pick.weight}, not {weights}"
        if "last" in self.options:
            assert time >= summary.as_of.timestamp() - self.options["last"], f"old: {pick.id}"
        if window := summary.window:
            assert window.start <= pick.created_at < window.end, f"window: {pick.id}"
        if self.objective == "logdet":
            assert pick.vector == vector_of(pick.text or post.text), f"vector: {pick.id}"
        else:
            assert set(pick.keywords) <= set(pick.text.split()), f"keywords: {pick.id}"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    first, *last = map(int, sys.argv[1:])
    failures = 0
    for seed in range(first, *last) if last else [first]:
        try:
            (Run(seed) if last else Run(seed, print)).run()
        except Exception as error:
            failures += 1
            print(f"seed {seed}: {error!r}", flush=True)
    sys.exit(f"{failures} seeds failed" if failures else 0)
