"""The summary record, as it is published and as the library returns it."""

from datetime import UTC, datetime, timedelta
from itertools import accumulate
from typing import Any, Literal

from pydantic import ConfigDict, Field, field_serializer

from sievestream.model import display, limits
from sievestream.model.controls import escaped_in_json
from sievestream.model.errors import quote
from sievestream.model.item import Item
from sievestream.model.options import Picklable, spell_duration

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_COLUMNS = "row id source created_at text url weight keywords gain vector"
_STORY_COLUMNS = "story label since activity similar also posts sources entered_at"


def moment(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=seconds)


def iso(time: datetime) -> str:
    return time.isoformat().replace("+00:00", "Z")


class _Record(Picklable):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Telling(_Record):
    """Another post about a pick's story."""

    id: str
    source: str
    text: str | None
    url: str | None


class Activity(_Record):
    """A story's posts over time, as the bars of a small chart."""

    start: datetime = Field(description="Where the first bar begins.")
    step: int = Field(description="The seconds that each bar spans.")
    posts: list[int] = Field(description="Up to 24 bars, oldest first, counted as `similar` is.")


def _optional(description: str | None = None) -> Any:
    """A field that a record leaves out while it has no value."""
    return Field(None, exclude_if=lambda value: value is None, description=description)


class Pick(_Record):
    """One chosen item."""

    id: str
    source: str
    created_at: datetime
    text: str | None
    url: str | None
    weight: float = Field(description="The item's own weight, before any ageing.")
    keywords: list[str]
    gain: float = Field(description="What it adds to the items before it.")
    vector: list[float] | None = _optional()
    posts: int | None = _optional("How many of the summary's posts it stands for.")
    similar: int | None = _optional("With stories: `posts`, reduced for age.")
    sources: int | None = _optional("With stories: its sampled posts' different sources.")
    also: list[Telling] | None = _optional("With stories: up to three other tellings.")
    story: str | None = _optional("With stories: a name that lasts as its story does.")
    label: str | None = _optional("With stories: a phrase from one of its posts.")
    since: datetime | None = _optional("With stories: when the story began.")
    entered_at: datetime | None = _optional(
        "With stories: when it last entered the summary, by the stream's time."
    )
    activity: Activity | None = _optional("With stories: its posts over time.")
    lang: str | None = _optional("With stories: the language of its text.")
    severity: Literal["error", "warning"] | None = _optional(
        "With stories: of a log's errors and warnings."
    )
    row: int | None = _optional("In the library: its row in the input, from 0.")

    @field_serializer("weight", when_used="json")
    def _whole(self, weight: float) -> int | float:
        return int(weight) if weight.is_integer() else weight

    def __repr_str__(self, join_str: str) -> str:
        return join_str.join(f"{name}={quote(value)}" for name, value in self if value is not None)


class Window(_Record):
    """A span of event time: from `start`, up to but not including `end`."""

    start: datetime
    end: datetime
    final: bool


class Stats(_Record):
    """Counts over the whole stream."""

    seen: int = Field(description="Every input record once, rejected and late ones included.")
    rejected: int
    late: int
    skipped: int = Field(0, description="Events that are not posts, such as likes.")
    batches: int
    rounds: int = Field(description="Exchanges of a request and its replies.")
    oracle_queries: int = Field(0, description="Values and marginal gains computed.")
    items_sent: int = Field(description="Item bodies sent by sources.")
    bytes_sent: int = Field(description="Protocol messages, in both directions.")
    stored: int = Field(description="Distinct items that the coordinator holds.")
    peak_stored: int
    peak_sieve_items: int = Field(description="The paper's memory: an item counts once per sieve.")


class Summary(_Record):
    """The k items that cover the most with the least repetition."""

    version: Literal[1] = 1
    sequence: int = Field(description="Only rises, across restarts too.")
    as_of: datetime | None = Field(description="The newest event time accepted.")
    window: Window | None
    group: str | None = Field(None, description="The value of --group-by, if the items have one.")
    last: float | None = _optional("With --last: the span, in seconds.")
    muted: bool | None = _optional("True while --mute is on.")
    objective: str
    k: int
    value: float
    upper_bound: float | None = Field(description="A proven ceiling on the best set of k.")
    posts: int | None = _optional(
        "How many posts it is of, in its own window and group. Not reduced for age."
    )
    estimated: bool | None = _optional(
        "With `posts`: true if its counts come from a sample, false if they are exact."
    )
    items: list[Pick] = Field(description="In greedy order: every prefix is a good summary.")
    entered: list[str]
    left: list[str]
    stats: Stats

    def to_pandas(self) -> Any:
        """A DataFrame with one row per pick. `row` is its place in the input, if that had rows."""
        names = f"{_COLUMNS} {_STORY_COLUMNS}" if self.objective == "stories" else _COLUMNS
        types = {name: Pick.model_fields[name].annotation for name in names.split()}
        frame = display.to_pandas(self.model_dump(include={"items"})["items"], types)
        shared = {"group": self.group, "window": self.window and self.window.start}
        return frame.assign(**{name: value for name, value in shared.items() if value is not None})

    def __repr__(self) -> str:
        return f"<Summary: {self._heading()}>"

    def __str__(self) -> str:
        return display.to_text(self._heading(), list(map(dict, self.items)))

    def _repr_html_(self) -> str:
        return display.to_html(self._heading(), list(map(dict, self.items)))

    def _heading(self) -> str:
        count = len(self.items)
        parts = [f"{count:,} pick{'s' * (count != 1)} by {self.objective}"]
        if self.posts is not None:
            about = "about " if self.estimated else ""
            parts[0] += f" of {about}{self.posts:,} post{'s' * (self.posts != 1)}"
        if self.group is not None:
            parts.append(f"group {quote(self.group)}")
        if self.window:
            parts.append(f"{iso(self.window.start)} to {iso(self.window.end)}")
        if self.last:
            parts.append(f"last {spell_duration(self.last)}")
        parts.append(f"value {display.shown(self.value)}")
        if self.upper_bound is not None:
            parts[-1] += f" of at most {display.shown(self.upper_bound)}"
        return ", ".join([*parts, f"{self.stats.seen:,} seen in the stream"])


LONG_POSTS = (
    "the posts have no counts, so --objective keywords will favour long posts. "
    "--objective stories picks what the most posts are about"
)


def favours_long_posts(summary: Summary) -> bool:
    """Whether the posts seem to have no weights, so that `keywords` just picks the longest.

    If any had a weight it would have been picked, and some pick would weigh more than 1.
    """
    uncounted = [bool(one.text) and one.weight == 1 for one in summary.items]
    return summary.objective == "keywords" and bool(uncounted) and all(uncounted)


def record_key(summary: Summary, *, grouped: bool) -> str:
    """The Kafka key: `current` or the window's start, and with --group-by, `/` and the group."""
    key = "current" if summary.window is None else iso(summary.window.start)
    return f"{key}/{summary.group or ''}" if grouped else key


def to_json(summary: Summary) -> str:
    """One line, safe to print."""
    return _encoded(summary).decode()


def _encoded(summary: Summary) -> bytes:
    return escaped_in_json(summary.__pydantic_serializer__.to_json(summary))


def to_record(summary: Summary, room: int | None = None) -> bytes:
    """A summary that Kafka would refuse loses its vectors and tellings, then more and more text."""
    record, length = _encoded(summary), limits.RECORD_BYTES
    while len(record) > (room or limits.OUTPUT_BYTES) and length:
        length //= 4
        items = [_shortened(pick, length) for pick in summary.items]
        record = _encoded(summary.model_copy(update={"items": items}))
    return record


def _shortened(pick: Pick, length: int) -> Pick:
    lengths = accumulate(len(word) + 3 for word in pick.keywords)
    return pick.model_copy(
        update={
            "text": pick.text and pick.text[:length],
            "url": pick.url if len(pick.url or "") <= length else None,
            "keywords": pick.keywords[: sum(total <= length for total in lengths)],
            "vector": None,
            "also": pick.also and [],
        }
    )


_GIVEN = {name for name, one in Pick.model_fields.items() if one.is_required()} | {"vector", "row"}


def pick(item: Item, gain: float) -> Pick:
    vector = item.vector
    made = Pick(
        id=item.id,
        source=item.source,
        created_at=moment(item.time),
        text=item.text,
        url=item.url,
        weight=item.weight,
        keywords=list(item.keywords or ()),
        gain=gain,
        vector=None if vector is None else vector.tolist(),
        row=item.row,
    )
    # A set of its own would be half of its memory. It is frozen, and a copy gets a new set.
    object.__setattr__(made, "__pydantic_fields_set__", _GIVEN)
    return made
