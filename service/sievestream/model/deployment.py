"""The options that say where a process runs: its cluster, topics, address and folder."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from sievestream.model.options import OptionGroup, Options, listed, must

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


_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+):\d{1,5}")
_GLOBS = re.compile(r"[\w.*?\[\]!, -]*", re.ASCII)
_LINK = re.compile(r"[^=]*[^=\s]\s*=https?://[^\s/?#]\S*")
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}")


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port)


def split_link(link: str) -> tuple[str, str]:
    label, _, url = link.partition("=")
    return label.rstrip(), url


def _is_address(address: str) -> bool:
    return bool(_ADDRESS.fullmatch(address)) and split_address(address)[1] <= 65535


def _is_option(pair: str) -> bool:
    name, _, value = pair.partition("=")
    return name.replace("-", "_") in Options.model_fields and bool(value)


_SERVERS = must(listed, "name at least one host:port")
_PREFIX = must(_NAME.fullmatch, "use up to 100 letters, digits, dots, dashes and underscores")
_TOPICS = must(_GLOBS.fullmatch, "use topic names or globs such as tweets.*, separated by commas")
_HOST_PORT = must(_is_address, "write it as host:port")
_LABELLED = must(_LINK.fullmatch, "write LABEL=URL, where URL starts with http:// or https://")
_AN_OPTION = must(_is_option, "write OPTION=VALUE with an option of the summary, as in k=10")


class Cluster(OptionGroup):
    broker: Annotated[str, _SERVERS] = Field(
        "localhost:9092", description="Bootstrap servers, separated by commas."
    )
    kafka_config: Path | None = Field(
        None, description="A properties file with librdkafka's names."
    )
    name: Annotated[str, _PREFIX] = Field("sievestream", description="Prefix of topics and groups.")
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


class Inputs(OptionGroup):
    sources: Annotated[str | None, _TOPICS] = Field(
        None,
        description="Topics to read: names or globs, separated by commas. "
        "[default: <name>.source.*]",
    )
    exclude: tuple[Annotated[str, _TOPICS], ...] = Field(
        (), description="Topics to leave out of --sources, in the same form. Repeatable."
    )

    @property
    def patterns(self) -> list[str]:
        """Those of --sources, then those of --exclude after a `!`."""
        exclusions = [NOT + glob for glob in listed(",".join(self.exclude))]
        return listed(self.sources) + exclusions


class Web(OptionGroup):
    http: Annotated[str, _HOST_PORT] = Field(
        "127.0.0.1:6066", description="Where the page and the metrics listen."
    )
    link: Annotated[str | None, _LABELLED] = Field(
        None, description="A link on the page, such as to another summary."
    )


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
    if_new: tuple[Annotated[str, _AN_OPTION], ...] = Field(
        (),
        description="An option for a new summary, as in trending=on. A stored summary keeps "
        "its own value. Repeatable.",
    )

    @property
    def defaults(self) -> dict[str, str]:
        """The options of --if-new, by name."""
        pairs = (pair.split("=", 1) for pair in self.if_new)
        return {name.replace("-", "_"): value for name, value in pairs}
