"""Folding the retweet rows of a file into their originals, wherever in it those are."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from math import inf
from tempfile import TemporaryFile

from sievestream.inputs import retweets
from sievestream.inputs.records import Entry, Record, Tell
from sievestream.inputs.sources.dates import seconds_of
from sievestream.model import limits
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Reading

# Of a pipe: the posts that are remembered before its first retweet, and if it is live, after.
_RECENT, _LIVE, _LONGEST_RECENT = 10_000, 200_000, 4_000


def folded(
    entries: Iterator[Entry],
    again: Callable[[], Iterator[Entry]] | None,
    is_live: bool,
    reading: Reading,
    tell: Tell,
) -> Iterator[Entry]:
    """At the first retweet, a file is read through `again`. A pipe is held, unless it is live."""
    recent = deque[Entry](maxlen=_RECENT)
    for entry in entries:
        if any("retweet" in item for item in entry.items):
            break
        if not again and len(entry.items) == 1 and _is_light(entry.items[0]):
            recent.append(entry._replace(raw=None))
        yield entry
    else:
        return
    tell("retweets are folded into the posts that they repeat.")
    rest: Iterable[Entry] = chain([entry], entries)
    with closing(Ledger(reading, is_live)) as ledger:
        try:
            for one in again() if again else recent:
                ledger.note(one)
        except SievestreamError:
            pass  # The reading proper reports it, in its turn.
        if not again:
            rest = map(ledger.note, rest) if is_live else _held(map(ledger.note, rest))
        yield from map(ledger.fold, rest)


def _is_light(item: Record) -> bool:
    text = item.get("text")
    return isinstance(text, str) and len(text) < _LONGEST_RECENT and "vector" not in item


def _held(entries: Iterable[Entry]) -> Iterator[Entry]:
    with TemporaryFile() as file:
        count = 0
        for entry in entries:
            pickle.dump(entry, file)
            count += 1
        file.seek(0)
        for _ in range(count):
            yield pickle.load(file)


@dataclass
class Copies:
    """The retweets of one post."""

    earliest: Record
    time: float
    count: int = 0
    highest: dict[str, float] = field(default_factory=dict)


class Ledger:
    """In a temporary database, of which a few megabytes are in memory."""

    def __init__(self, reading: Reading, is_live: bool) -> None:
        import sqlite3

        self._reading, self._is_live, self._notes = reading, is_live, 0
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.execute("pragma journal_mode = off")
        self._database.execute("create table ledger (key blob unique, value blob)")

    def close(self) -> None:
        self._database.close()

    def note(self, entry: Entry) -> Entry:
        for item in _posts(entry).values():
            if "retweet" not in item:
                # The text's key leads to the id, so that the post is stored once.
                self._put(f"post {item['id']}", item, "ignore")
                self._put(f"id of {_text_key(item)}", item["id"], "ignore")
                continue
            time = seconds_of(item, self._reading) or inf
            copies = self._copies(item["id"]) or Copies(item, time)
            if time < copies.time:
                copies.earliest, copies.time = item, time
            copies.count += 1
            copies.highest = _highest(copies.highest, item)
            self._put(f"copies {item['id']}", copies, "replace")
        self._notes += 1
        if self._is_live and self._notes % 1000 == 0:
            self._database.execute(
                "delete from ledger where rowid < (select max(rowid) from ledger) - ?", [_LIVE]
            )
        return entry

    def fold(self, entry: Entry) -> Entry:
        items, withdrawn = list(entry.items), list[Record]()
        for number, item in _posts(entry).items():
            post = self._original(item) if "retweet" in item else item
            names = [item["id"]] if post is None else self._names(post)
            if "retweet" in item and str(item["id"]) not in map(str, names):
                names.append(item["id"])
            if not (found := [copies for name in names if (copies := self._copies(name))]):
                continue
            post = post or found[0].earliest
            counts = _highest(post, *(copies.highest for copies in found))
            count = sum(copies.count for copies in found)
            items[number] = {**post, **(counts or {"retweets": count})}
            if self._is_live and "retweet" not in item:
                # Copies that came before it went out under a made-up id.
                withdrawn += [
                    {"id": n, "deleted": True, "implied": True}
                    for n in names[1:]
                    if self._copies(n)
                ]
            entry = entry._replace(raw=None)
        return entry._replace(items=[*items, *withdrawn])

    def _original(self, copy: Record) -> Record | None:
        name = copy["id"]
        if copy["retweet"] == "text":
            keys = name, _text_key({"text": copy.get("text")})
            name = next((one for key in keys if (one := self._get(f"id of {key}")) is not None), "")
        post = self._get(f"post {name}")
        return post if isinstance(post, dict) else None

    def _names(self, post: Record) -> list[object]:
        """The ids of its copies. Of posts that start alike, the first has them."""
        key = _text_key(post)
        return [post["id"], key] if self._get(f"id of {key}") == post["id"] else [post["id"]]

    def _copies(self, name: object) -> Copies | None:
        copies = self._get(f"copies {name}")
        return copies if isinstance(copies, Copies) else None

    def _get(self, key: str) -> object:
        query = "select value from ledger where key = ?"
        found = self._database.execute(query, [key.encode(errors="replace")]).fetchone()
        return pickle.loads(found[0]) if found else None

    def _put(self, key: str, value: object, if_there: str) -> None:
        row = key.encode(errors="replace"), pickle.dumps(value)
        self._database.execute(f"insert or {if_there} into ledger values (?, ?)", row)


def _posts(entry: Entry) -> dict[int, Record]:
    """By their place in the entry, and with the ids that they would be given."""
    posts: dict[int, Record] = {}
    for number, item in enumerate([] if entry.problem else entry.items):
        if (isinstance(item.get("text"), str) or "retweet" in item) and not item.get("deleted"):
            place = entry.place if len(entry.items) == 1 else f"{entry.place}#{number + 1}"
            name = item.get("id")
            posts[number] = {**item, "id": place[-limits.ID_LENGTH :] if name is None else name}
    return posts


def _text_key(post: Record) -> str:
    """The id that its retweets have. A table may name no authors."""
    return f"rt:{retweets.key(str(post.get('source') or ''), str(post.get('text')))}"


def _highest(*posts: Record) -> dict[str, float]:
    found = {
        name: [n for post in posts if isinstance(n := post.get(name), int | float) and 0 <= n < inf]
        for name in ("retweets", "weight")
    }
    return {name: max(counts) for name, counts in found.items() if counts}
