"""The options that say where a process runs: its cluster, topics, address and folder."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from sievestream.model.options import OptionGroup, Options

# A list of source patterns: topic names and globs, and those of `--exclude` after a `!`.
#
# No topic's name has a `!`, so a release that knows no exclusions sees globs that match nothing.

NOT = "!"


def included(patterns: Iterable[str]) -> list[str]:
    return [pattern for pattern in patterns if not pattern.startswith(NOT)]


def excluded(patterns: Iterable[str]) -> list[str]:
    return [pattern.removeprefix(NOT) for pattern in patterns if pattern.startswith(NOT)]


def with_default(patterns: list[str], default: list[str]) -> list[str]:
    """Exclusions with nothing to exclude from apply to the default."""
    return patterns if included(patterns) else [*default, *patterns]


def is_glob(pattern: str) -> bool:
    return not set(pattern).isdisjoint("*?[")


def matching(patterns: list[str], names: Iterable[str]) -> set[str]:
    wanted, unwanted = included(patterns), excluded(patterns)
    return {
        name
        for name in names
        if any(fnmatchcase(name, pattern) for pattern in wanted)
        and not any(fnmatchcase(name, pattern) for pattern in unwanted)
    }


def spelled(patterns: Iterable[str]) -> str:
    """As flags. Neither order nor repeats change it."""
    unique = sorted(set(patterns))
    flags = {"--sources": included(unique), "--exclude": excluded(unique)}
    return " ".join(f"{flag} {','.join(values)}" for flag, values in flags.items() if values)


_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+):(\d{1,5})")
_PATTERNS = re.compile(r"[\w.*?\[\]!, -]*", re.ASCII)
_LINK = re.compile(r"([^=]*[^=\s])\s*=(https?://[^\s/?#]\S*)")


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if not match or int(match[2]) > 65535:
        raise ValueError("write it as host:port")
    return match[1].strip("[]"), int(match[2])


def split_link(link: str) -> tuple[str, str]:
    match = _LINK.fullmatch(link)
    if not match:
        raise ValueError("write it as LABEL=URL, where the URL starts with http:// or https://")
    return match[1], match[2]


def _listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


class Cluster(OptionGroup):
    broker: str = Field("localhost:9092", description="Bootstrap servers, separated by commas.")
    kafka_config: Path | None = Field(
        None, description="A properties file with librdkafka's names."
    )
    name: str = Field("sievestream", description="Prefix of topics and groups.")
    # It is checked where it is used: an error from here would quote a password in the URL.
    schema_registry: str | None = Field(
        None,
        repr=False,
        description="A Schema Registry's URL, for workers to read Avro and Protobuf.",
    )
    strip_prefix: str | None = Field(
        None,
        description="What workers take off a topic's name, to name its items' source. "
        "[default: <name>.source.]",
    )

    @field_validator("broker")
    @classmethod
    def _servers(cls, broker: str) -> str:
        if not _listed(broker):
            raise ValueError("name at least one host:port")
        return broker

    @field_validator("name")
    @classmethod
    def _legal(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", name):
            raise ValueError("use up to 100 letters, digits, dots, dashes and underscores")
        return name


class Inputs(OptionGroup):
    sources: str | None = Field(
        None,
        description="Topics to read: names or globs, separated by commas. "
        "[default: <name>.source.*]",
    )
    exclude: tuple[str, ...] = Field(
        (), description="Topics to leave out of --sources, in the same form. Repeatable."
    )

    @field_validator("sources", "exclude")
    @classmethod
    def _legal(cls, given: str | tuple[str, ...] | None) -> str | tuple[str, ...] | None:
        if not _PATTERNS.fullmatch("".join(given or "")):
            raise ValueError("use topic names or globs such as tweets.*, separated by commas")
        return given

    @property
    def patterns(self) -> list[str]:
        """In the form of `source_patterns`."""
        exclusions = [NOT + glob for glob in _listed(",".join(self.exclude))]
        return _listed(self.sources or "") + exclusions


class Web(OptionGroup):
    http: str = Field("127.0.0.1:6066", description="Where the page and the metrics listen.")
    link: str | None = Field(None, description="A link on the page, such as to another summary.")

    @field_validator("http")
    @classmethod
    def _address(cls, http: str) -> str:
        split_address(http)
        return http

    @field_validator("link")
    @classmethod
    def _labelled(cls, link: str | None) -> str | None:
        if link is not None:
            split_link(link)
        return link


class Process(OptionGroup):
    role: Literal["all", "coordinator", "source"] = Field(
        "all", description="What this process does: all, coordinator or source."
    )
    data_dir: Path | None = Field(
        None,
        description="RocksDB's files. Losing it loses nothing. [default: the user's state folder]",
    )
    create_topics: bool = Field(True, description="Create the topics that are missing.")
    start: str = Field(
        "earliest",
        description="Where a new summary begins: earliest, latest, a time, or a span such as 6h.",
    )
    skip_damaged: bool = Field(
        False, description="Pass a batch that cannot be read, and count its records as lost."
    )
    if_new: tuple[str, ...] = Field(
        (),
        description="An option for a new summary, as in trending=on. A stored summary keeps "
        "its own value. Repeatable.",
    )

    @field_validator("if_new")
    @classmethod
    def _of_options(cls, pairs: tuple[str, ...]) -> tuple[str, ...]:
        for name, _, value in (pair.partition("=") for pair in pairs):
            if name.replace("-", "_") not in Options.model_fields or not value:
                raise ValueError("write OPTION=VALUE with an option of the summary, as in k=10")
        return pairs

    @property
    def defaults(self) -> dict[str, str]:
        """The options of --if-new, by name."""
        pairs = (pair.split("=", 1) for pair in self.if_new)
        return {name.replace("-", "_"): value for name, value in pairs}
