"""The options that shape a summary. The coordinator holds them, and workers learn them from it."""

import math
import re
from collections.abc import Callable, Mapping
from datetime import timedelta
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from sievestream.model import languages, limits, zones
from sievestream.model.errors import UsageError

# Spans of time as people write them: 250ms, 30s, 15m, 6h, 1d.

_SECONDS = {"d": 86400.0, "h": 3600.0, "m": 60.0, "s": 1.0, "ms": 0.001}
_WRITTEN = re.compile(r"(\d+(?:\.\d+)?) ?(ms|[smhd])")


def seconds_in(value: object) -> object:
    """Numbers are seconds already, and are left for the model to check."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    if not isinstance(value, str):
        return value
    if value.strip() in ("0", "off"):
        return 0.0 if value.strip() == "0" else None
    if match := _WRITTEN.fullmatch(value.strip()):
        return float(match[1]) * _SECONDS[match[2]]
    raise ValueError("write a duration with its unit, such as 250ms, 30s, 15m, 6h or 1d")


def spell_duration(seconds: float) -> str:
    whole = (unit for unit, size in _SECONDS.items() if seconds >= size and seconds % size == 0)
    unit = next(whole, "ms")
    return f"{seconds / _SECONDS[unit]:.12g}{unit}"


DURATION = BeforeValidator(seconds_in)
Markup: TypeAlias = Literal["none", "escaped", "html"]
_ADDED = (
    *("markup", "reserve", "sample", "trending", "embed", "timezone", "group_by", "words"),
    *("last", "mute", "board", "chosen"),
)
_AGES = 1000 * 365 * 86400
_PANES = 12


def flag(field: str) -> str:
    return "--" + field.replace("_", "-")


def listed(option: str | None) -> list[str]:
    """The parts of an option that commas separate."""
    return [part.strip() for part in (option or "").split(",") if part.strip()]


def must(holds: Callable[[Any], object], advice: str) -> AfterValidator:
    """For `Annotated`: refuses, with the advice, a value for which `holds` is false."""

    def check(value: object) -> object:
        if value is not None and not holds(value):
            raise ValueError(advice)
        return value

    return AfterValidator(check)


_LANGUAGE = must(
    lambda name: not name or languages.code(name),
    f"choose one of {', '.join(languages.known())}, or its name",
)


class Picklable(BaseModel):
    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle from an earlier release lacks the newer fields."""
        defaults = {name: field.default for name, field in type(self).model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})


class OptionGroup(Picklable):
    """A group of options. Each field becomes a flag and an environment variable."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def checked(cls, values: dict[str, Any], *, flags: bool = False) -> Self:
        """Validate, and say what is wrong in one line, in the caller's spelling of the option."""
        try:
            return cls(**values)
        except ValidationError as error:
            problem = error.errors()[0]
            # An option of two types, such as a number or `auto`, has a message for each.
            causes = {one["msg"] for one in error.errors() if one["loc"][:1] == problem["loc"][:1]}
        cause = ", or ".join(sorted(causes))
        cause = cause.replace("Value error, ", "").replace("Input should", "it should")
        if not problem["loc"]:
            raise UsageError(cause)
        field = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            raise UsageError(f"there is no option {field!r}")
        given = values.get(field)
        if flags and isinstance(given, tuple):
            given = " ".join(given)
        typed = f"{flag(field)} {given}" if flags else f"{field}={given!r}"
        raise UsageError(f"{typed}: {cause}")

    def spelled(self, field: str) -> str:
        """The option's value as it would be typed."""
        value = getattr(self, field)
        if value is None or isinstance(value, bool):
            return "on" if value else "off"
        if DURATION in type(self).model_fields[field].metadata:
            return spell_duration(value)
        return f"{value:.12g}" if isinstance(value, float) else str(value)


class Reading(OptionGroup):
    """How records become items."""

    FIELDS: ClassVar = (
        *("id", "source", "created_at", "text", "url", "keywords"),
        *("retweets", "weight", "vector", "deleted", "lang", "edited_at", "deleted_source"),
    )

    format: Literal["auto", "item", "x", "snscrape", "mastodon", "bluesky"] = Field(
        "auto", description="What records are: auto, item, x, snscrape, mastodon or bluesky."
    )
    field: tuple[str, ...] = Field(
        (), description="Take a field from a column or a path, as in text=payload.body. Repeatable."
    )
    markup: Markup | None = Field(
        None,
        description="What is undone in a text: none, escaped (such as &amp; and RT @name:) or "
        "html (tags too). [default: found from the input]",
    )
    language: Annotated[str | None, _LANGUAGE] = Field(
        None,
        description="For stop words, where a record names no language, as in de or German. "
        "Without it, other languages are detected. [default: en]",
    )
    date_order: Literal["dmy", "mdy"] | None = Field(
        None, description="dmy or mdy, for dates such as 05/07/2021."
    )
    timezone: str | None = Field(
        None,
        description="An IANA name or an offset, for times that give none or an ambiguous one. "
        "[default: UTC]",
    )
    group_by: str | None = Field(
        None, description="One summary per value of this field of an item, column or path."
    )

    @field_validator("field", mode="before")
    @classmethod
    def _listed(cls, field: object) -> object:
        if isinstance(field, Mapping):
            return [f"{name}={path}" for name, path in field.items()]
        return [field] if isinstance(field, str) else field

    @field_validator("field")
    @classmethod
    def _named(cls, field: tuple[str, ...]) -> tuple[str, ...]:
        known = (*cls.FIELDS, "title", "score")
        for name, _, path in (pair.partition("=") for pair in field):
            if name not in known or not path:
                raise ValueError(f"write NAME=PATH, where NAME is one of {', '.join(known)}")
        return field

    @field_validator("timezone")
    @classmethod
    def _zoned(cls, zone: str | None) -> str | None:
        if zone and (places := zones.AMBIGUOUS.get(zone.upper())):
            raise ValueError(f"it has several meanings. Choose one of {', '.join(places)}")
        if zone and not zones.find(zone):
            raise ValueError("give an IANA name such as Europe/Paris, or an offset such as +05:30")
        return zone or None

    @field_validator("group_by")
    @classmethod
    def _groups(cls, name: str | None) -> str | None:
        if name in ("keywords", "vector", "deleted", "deleted_source"):
            raise ValueError("name a field with one value for each item, such as source or lang")
        return name or None

    @property
    def paths(self) -> dict[str, str]:
        return dict(pair.split("=", 1) for pair in self.field)

    @property
    def alternatives(self) -> dict[str, tuple[str, ...]]:
        """The paths that --field gives for each name: `a|b` is two, and `-` is none."""
        return {n: () if p == "-" else tuple(p.split("|")) for n, p in self.paths.items()}


class Options(Reading):
    k: int = Field(20, ge=1, le=limits.K, description="Items in the summary.")
    epsilon: float = Field(
        0.1,
        ge=limits.SMALLEST_EPSILON,
        lt=1,
        description="The paper's ε. Smaller is a stronger guarantee, with more memory and rounds.",
    )
    objective: str = Field(
        "keywords",
        description="What a set is worth: keywords, stories, exemplars, coverage, logdet or "
        "module:attribute.",
    )
    words: str | None = Field(
        None, description="Only posts with one of these words or phrases, separated by commas."
    )
    mute: str | None = Field(
        None, description="Leave out these sources and words, as in @desk,giveaway,free coins."
    )
    board: tuple[str, ...] = Field(
        (), description="A group of the posts with these words, as in fire=smoke,blaze. Repeatable."
    )
    alpha: float = Field(10, ge=1e-6, le=1e6, description="For logdet: the α of log det(I + αM).")
    bandwidth: Annotated[float, Field(ge=1e-18)] | Literal["auto"] = Field(
        1.0,
        description="For logdet: the distance at which similarity falls to 1/e, "
        "or auto to measure it from the first vectors.",
    )
    sample: int = Field(
        5000,
        ge=1,
        le=limits.SAMPLE,
        description="For stories and exemplars: how many posts are kept. For exemplars, by "
        "default 650 × √k if that is more.",
    )
    chosen: tuple[Annotated[str, Field(coerce_numbers_to_str=True)], ...] = Field(
        (),
        max_length=limits.SAMPLE,
        description="For exemplars: ids, one a line, that are chosen already and count as picks.",
    )
    trending: bool = Field(
        False, description="For stories: show what is news, and not what is said most."
    )
    embed: str | None = Field(
        None,
        description="For stories and exemplars: compare by meaning, with a Hugging Face model "
        "or a folder.",
    )
    reserve: int | None = Field(
        None,
        ge=0,
        le=limits.K,
        description="Runners-up kept, to refill from after deletions. [default: k]",
    )
    buffer: int = Field(
        100, ge=1, le=limits.BUFFER, description="The paper's B: items per source partition."
    )
    flush_fraction: float = Field(
        0.8, gt=0, le=1, description="How full a buffer is when it starts a batch."
    )
    flush_after: Annotated[float, DURATION] = Field(
        1, gt=0, description="The longest that an item waits in a buffer."
    )
    steps_per_round: int = Field(
        1, ge=1, le=limits.K, description="The paper's R: more items sent, fewer rounds."
    )
    half_life: Annotated[float | None, DURATION] = Field(
        None, ge=1, le=_AGES, description="A weight halves with each such span of event time."
    )
    window: Annotated[float | None, DURATION] = Field(
        None, ge=0.001, le=_AGES, description="One summary per such span of event time."
    )
    last: Annotated[float | None, DURATION] = Field(
        None, ge=1, le=_AGES, description="A sliding window: only the posts of this last span."
    )
    grace: Annotated[float, DURATION] = Field(
        60, ge=0, le=_AGES, description="How long after its end a window waits for records."
    )
    plain: bool = Field(False, description="The paper's algorithm: no filter on arrival, no swaps.")
    seed: int = Field(0, ge=0, lt=2**63, description="Seeds the sampling.")

    @field_validator("words", "mute", mode="before")
    @classmethod
    def _separated_by_commas(cls, given: object) -> object:
        if isinstance(given, list | tuple) and all(isinstance(one, str) for one in given):
            given = ",".join(given)
        if not isinstance(given, str):
            return given
        return ",".join(listed(given)) or None

    @field_validator("board", mode="before")
    @classmethod
    def _boards(cls, given: object) -> object:
        """From the library's dict, or from a variable, where a semicolon parts two boards."""
        if isinstance(given, Mapping):
            given = [f"{name}={cls._separated_by_commas(given[name]) or ''}" for name in given]
        if isinstance(given, str):
            given = [given]
        if not isinstance(given, list | tuple):
            return given
        boards = [one.strip() for some in given for one in str(some).split(";") if one.strip()]
        names = [board.partition("=")[0].strip() for board in boards]
        for name, board in zip(names, boards, strict=True):
            if not (name and listed(board.partition("=")[2])) or len(name) > limits.ID_LENGTH:
                raise ValueError("write NAME=WORDS, as in climate=wildfire,flood")
            if names.count(name) > 1:
                raise ValueError(f"two boards are named {name}")
        return boards

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if "@" in listed(self.mute):
            raise ValueError("--mute needs a source's name after @")
        if self.last and self.window:
            raise ValueError("give --last or --window, but not both")
        if self.board and self.group_by:
            raise ValueError("give --board or --group-by, but not both. Each board is a group")
        if self.trending and self.objective != "stories":
            raise ValueError("--trending goes with --objective stories")
        if self.embed and not self.is_sampled:
            raise ValueError("--embed goes with --objective stories or exemplars")
        if self.chosen and self.objective != "exemplars":
            raise ValueError("--chosen goes with --objective exemplars")
        if self.plain and self.is_sampled:
            raise ValueError(
                f"--plain is the paper's algorithm, which {self.objective} does not use"
            )
        return self

    def shared(self) -> dict[str, Any]:
        """The options sent to workers. Newer ones go only if set, since 0.1.0 refuses them."""
        unused = {name for name in _ADDED if getattr(self, name) == getattr(Options(), name)}
        return self.model_dump(exclude=unused)

    @property
    def is_sampled(self) -> bool:
        """Whether the picks come from a sample, and not from the paper's sieves."""
        return self.objective in ("stories", "exemplars")

    @property
    def sample_size(self) -> int:
        size = self.sample
        if self.objective == "exemplars" and size == Options.model_fields["sample"].default:
            size = min(max(size, round(650 * math.sqrt(self.k))), limits.SAMPLE)
        return size + len(self.chosen)

    @property
    def boards(self) -> dict[str, str]:
        """Each board's words, by its name."""
        pairs = (board.partition("=") for board in self.board)
        return {name.strip(): words for name, _, words in pairs}

    @property
    def narrows(self) -> bool:
        """Whether --words, --mute or --board decides which posts count."""
        return bool(self.words or self.mute or self.board)

    @property
    def grouping(self) -> str | None:
        """What the groups are, in a word. None if there are none."""
        return "board" if self.board else self.group_by

    @property
    def flush_size(self) -> int:
        return max(1, math.ceil(round(self.buffer * self.flush_fraction, 6)))

    @property
    def window_ms(self) -> int:
        """The length of a window, or of a pane of --last. 0 when there are neither."""
        if self.last:
            return int(1000 * self.last) // _PANES
        return round(1000 * (self.window or 0))

    @property
    def caveat(self) -> str | None:
        if self.epsilon < 1 / 3 or self.is_sampled:
            return None
        return (
            f"with epsilon {self.epsilon:g}, the guarantee of 1/2 - 3ε/2 is void: it needs ε < 1/3"
        )


_Baseline = Literal["sieve", "sample-one", "preemption", "greedy"]
_Robust = Literal["robust", "robust-stream", "star-t"]
_OfSection6 = Literal["salsa", "p-pass", "streak", _Robust, "two-stage"]


class Method(OptionGroup):
    """Which algorithm `summarize` and the library run."""

    algorithm: Literal["batch-sieve++", "sieve++", _Baseline, _OfSection6] = Field(
        "batch-sieve++", description="Or another of the paper's: see docs/algorithms.md."
    )
    prune: bool = Field(
        True, description="For the others: drop guesses below the best value so far."
    )
    deletions: int = Field(
        5, ge=0, le=1000, description="For the robust ones: how many to outlive."
    )
    passes: int = Field(2, ge=1, le=100, description="For p-pass.")
    picks: int | None = Field(
        None, ge=1, description="For two-stage: items that each objective picks. [default: k]"
    )

    @property
    def is_default(self) -> bool:
        return self.algorithm == "batch-sieve++"

    @property
    def can_delete(self) -> bool:
        return self.is_default or self.algorithm in ("greedy", *get_args(_Robust))


class Files(OptionGroup):
    encoding: str | None = Field(None, description="Of the files. [default: found from each]")

    @field_validator("encoding")
    @classmethod
    def _known(cls, encoding: str) -> str:
        try:
            b"text".decode(encoding, "replace")
        except (LookupError, ValueError):
            raise ValueError("name one such as utf-8, cp1252 or shift_jis") from None
        return encoding
