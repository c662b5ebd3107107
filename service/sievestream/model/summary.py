"""The summary record, as it is published, as the library returns it, and as a notebook shows it."""

import html
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from typing import Any, Literal

from pydantic import ConfigDict, Field, field_serializer

from sievestream.model import limits
from sievestream.model.controls import CONTROLS, escaped_in_json
from sievestream.model.errors import quote
from sievestream.model.item import Item
from sievestream.model.options import Picklable, spell_duration

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_COLUMNS = "row id source created_at text url weight keywords gain vector"
_STORY_COLUMNS = "story label since activity similar also posts sources entered_at"
_TEXT_PICKS, _TEXT_LENGTH = 10, 80
_TABLE_PICKS, _TABLE_LENGTH = 100, 400
_SHOWN_NUMBERS = 4
_LAST_COLUMNS = ("posts", "similar", "sources", "entered_at", "weight", "gain")
_DTYPES = {str: "string", int: "Int64", float: "float64", datetime: "datetime64[us, UTC]"}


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
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas. Install it: pip install pandas") from None
        names = f"{_COLUMNS} {_STORY_COLUMNS}" if self.objective == "stories" else _COLUMNS
        picks, columns = self.model_dump(include={"items"})["items"], {}
        for name in names.split():
            # A column's dtype never depends on what was picked.
            kind = Pick.model_fields[name].annotation
            dtype = next((_DTYPES[one] for one in _DTYPES if kind in (one, one | None)), "object")
            columns[name] = pandas.Series([pick.get(name) for pick in picks], dtype=dtype)
        frame = pandas.DataFrame(columns)
        shared = {"group": self.group, "window": self.window and self.window.start}
        return frame.assign(**{name: value for name, value in shared.items() if value is not None})

    def __repr__(self) -> str:
        return f"<Summary: {self._heading()}>"

    def __str__(self) -> str:
        lines = [
            f"{rank:>2}  {_shown(pick.id, 24)}  {_shown(_content(pick), _TEXT_LENGTH)}"
            for rank, pick in enumerate(self.items[:_TEXT_PICKS], 1)
        ]
        return "\n".join(filter(None, [self._heading(), *lines, _rest(self.items, _TEXT_PICKS)]))

    def _repr_html_(self) -> str:
        """It has a column only where some pick has a value."""
        first = [dict(pick, content=_content(pick)) for pick in self.items[:_TABLE_PICKS]]
        names = ["row", "id", "source", "created_at", "label", "content", *_LAST_COLUMNS]
        names = [name for name in names if any(pick[name] is not None for pick in first)]
        rows = ["".join(_cell(pick, name) for name in names) for pick in first]
        names = ["time (UTC)" if name == "created_at" else name for name in names]
        return _table(self._heading(), names, rows, _rest(self.items, _TABLE_PICKS))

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
        parts.append(f"value {_shown(self.value)}")
        if self.upper_bound is not None:
            parts[-1] += f" of at most {_shown(self.upper_bound)}"
        return ", ".join([*parts, f"{self.stats.seen:,} seen in the stream"])


def _shown(value: str | float | datetime | None, length: int = _TABLE_LENGTH) -> str:
    if isinstance(value, str):
        return CONTROLS.sub(" ", value if len(value) <= length else value[: length - 1] + "…")
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    if value is None:
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def _content(pick: Pick) -> str:
    if not pick.text and (vector := pick.vector):
        more = f", … {len(vector):,} numbers" if len(vector) > _SHOWN_NUMBERS else ""
        return f"[{', '.join(f'{one:.3g}' for one in vector[:_SHOWN_NUMBERS])}{more}]"
    return pick.text or ", ".join(pick.keywords)


def _rest(picks: Sequence[Pick], most: int) -> str:
    return f"… and {len(picks) - most:,} more in .items" if len(picks) > most else ""


_LINK = re.compile(r"https?://\S+", re.IGNORECASE)
_LONGEST_UNWRAPPED = 40


def _table(heading: str, names: Sequence[str], rows: Sequence[str], footer: str) -> str:
    """Each row is some cells, joined. The rows are numbered from 1."""
    head = "".join(f'<th style="text-align:left">{_escaped(name)}</th>' for name in names)
    body = "".join(f"<tr><th>{number}</th>{row}</tr>" for number, row in enumerate(rows, 1))
    table = f"<table><thead><tr><th></th>{head}</tr></thead><tbody>{body}</tbody></table>"
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
        f"<p>{_escaped(heading)}</p>{table if body else ''}<p>{_escaped(footer)}</p></div>"
    )


def _cell(pick: dict[str, Any], name: str) -> str:
    text, url = _shown(pick[name]), pick["url"]
    content = _escaped(text)
    if name == "id" and url and _LINK.fullmatch(url):
        link = html.escape(url)
        content = f'<a href="{link}" target="_blank" rel="noopener noreferrer">{content}</a>'
    wrapping = "normal" if len(text) > _LONGEST_UNWRAPPED else "nowrap"
    return f'<td dir="auto" style="text-align:left;white-space:{wrapping}">{content}</td>'


def _escaped(text: str) -> str:
    """Not every notebook heeds the classes that turn maths off, but none matches across tags."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))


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
