"""Whether each pattern of `--sources` and `--exclude` matches a topic."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher
from fnmatch import fnmatchcase
from typing import NamedTuple

from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.obstacles import Finding, Level
from sievestream.kafka.client.source_topics import Catalog, Matches
from sievestream.kafka.client.topics import Topics
from sievestream.model.deployment import Cluster
from sievestream.model.source_patterns import excluded, included, is_glob, matching

_LEAST_LIKENESS = 0.7


class Unmatched(NamedTuple):
    findings: list[Finding]
    reads_nothing: bool
    """Whether every pattern is among them."""


def unmatched(clients: Clients, patterns: list[str]) -> Unmatched:
    """Raises KafkaException if the brokers do not answer."""
    catalog, wanted = Catalog(clients), list(dict.fromkeys(included(patterns)))
    matches = catalog.match(wanted)
    read = matching(patterns, matches.topics)
    found = [
        _explained(clients, pattern, matches)
        for pattern in wanted
        if not matching([pattern], read) and not _may_come(clients, catalog, pattern, wanted)
    ]
    return Unmatched(found, bool(found) and len(found) == len(wanted))


def idle_exclusions(patterns: list[str], matches: Matches) -> list[Finding]:
    """`matches` are those of the patterns without their exclusions."""
    return [
        Finding(
            Level.WARNING,
            f"--exclude {pattern} matches none of the source topics",
            _suggestion(pattern, matches.topics) or "Correct it, unless that topic is yet to come",
        )
        for pattern in excluded(patterns)
        if not matching([pattern], [*matches.topics, *matches.passed_over])
    ]


def _may_come(clients: Clients, catalog: Catalog, pattern: str, wanted: list[str]) -> bool:
    """The service creates it, or it is among a summary's default sources, which `publish` does."""
    names = Topics(clients.name)
    if pattern in {topic.name for topic in names.needed([pattern]) if topic not in names.own}:
        return True
    [suffix] = Topics("").default_sources
    owners = [
        p.removesuffix(suffix) for p in wanted if p.endswith(suffix) and fnmatchcase(pattern, p)
    ]
    usual = (clients.name, Cluster.model_fields["name"].default)
    return any(
        name in usual or (not is_glob(name) and catalog.summaries([name])) for name in owners
    )


def _explained(clients: Clients, pattern: str, matches: Matches) -> Finding:
    flag = f"--sources {pattern}"
    if matching([pattern], matches.topics):
        problem = f"{flag} matches only topics that --exclude leaves out"
        return Finding(Level.FAULT, problem, "Change one of the two")
    if own := matching([pattern], matches.passed_over):
        problem = f"{flag} matches only a summary's own topics, such as {min(own)}"
        return Finding(Level.FAULT, problem, "They are never read, so name the topics of the posts")
    others = (n for n in clients.topics.names() if not n.startswith("__"))
    own_names = {topic.name for topic in Topics(clients.name).own}
    return Finding(
        Level.FAULT,
        f"{flag} matches no topic that this user may describe",
        _suggestion(pattern, set(others) - own_names) or "Correct it, or create the topic",
    )


def _suggestion(pattern: str, names: Iterable[str]) -> str | None:
    """A glob is compared by what comes before its first wildcard, with the start of each name."""
    stem = re.split(r"[*?\[]", pattern.lower())[0] or pattern.lower().strip("*")
    length = len(stem) if is_glob(pattern) and not pattern.startswith("*") else None
    matcher, nearest, best = SequenceMatcher(b=stem), None, _LEAST_LIKENESS
    for name in sorted(names):
        matcher.set_seq1(name.lower()[:length])
        if matcher.quick_ratio() > best and (likeness := matcher.ratio()) > best:
            nearest, best = name, likeness
    return nearest and f"Correct it, or create the topic. The nearest is {nearest}"
