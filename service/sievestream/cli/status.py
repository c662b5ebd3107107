"""`sievestream status`, and its text. Long lists are cut to what most needs a look."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import click

from sievestream.cli import flags
from sievestream.cli.display import counted, printable
from sievestream.model.deployment import Cluster

Report: TypeAlias = dict[str, Any]

_MOST_ROWS, _MOST_LISTED = 30, 10
_LONGEST_REASON = 400
_ID_LENGTH = 8
_NUMBERS = ("position", "end", "lag")
_ALIGNMENTS = "<>>><<"


def lines(report: Report) -> Iterator[str]:
    state = {True: "is running", False: "is stopped: no coordinator is at work"}
    yield f"{report['name']} {state.get(report['running'], 'may or may not be running')}"
    yield ""
    counts = [f"{number:,} {name}" for name, number in (report["counts"] or {}).items()]
    no_options = "none until a coordinator starts" if report["started"] is False else "not known"
    parts = {
        "options": [report["flags"] or no_options],
        "sources": _cut(report["sources"]) or ["not known: only a running worker tells them"],
        "records": [", ".join(counts)] if counts else [],
        "coordinator": _cut(_coordinators(report)),
        "workers": _workers(report),
        "partitions": [_partitions(report)],
        "standing still": _cut(_reasons(report["partitions"])),
        "not known": _cut(report["unknown"]),
    }
    for heading, texts in parts.items():
        for number, text in enumerate(texts):
            yield f"{'' if number else heading:15} {printable(text)}"
    if report["partitions"]:
        yield ""
        yield from _table(report["partitions"])


def _cut(texts: Sequence[str]) -> list[str]:
    more = len(texts) - _MOST_LISTED
    return [*texts[:_MOST_LISTED], *([f"and {more:,} more: see --json"] if more > 0 else [])]


def _short(member_id: str) -> str:
    """A member's id begins with the client's, which is the same for all."""
    return member_id[-_ID_LENGTH:]


def _process(member: Report) -> str:
    instance = f" ({member['instance']})" if member["instance"] else ""
    return f"{_short(member['id'])} on {member['host']}{instance}"


def _coordinators(report: Report) -> list[str]:
    if report["coordinators"] is None:
        return ["not known"]
    members = sorted(report["coordinators"], key=lambda one: one["role"])
    return [f"{_process(one)}, {one['role']}" for one in members] or ["Kafka lists none"]


def _workers(report: Report) -> list[str]:
    members, heard = report["workers"] or [], report["heartbeats"]
    texts = [f"{_process(one)}, {counted(len(one['partitions']), 'partition')}" for one in members]
    if heard is None:
        return _cut(texts) or ["not known"]
    figures = [f"{len(heard):,} alive"]
    behind = sum(not one["in_step"] for one in heard)
    if behind and report["running"] is not False:
        figures.append(f"{behind:,} of them out of step with the coordinator")
    if len(members) > len(heard):
        figures.append(f"{len(members) - len(heard):,} more in the group but silent")
    return [", ".join(figures), *_cut(texts)]


def _partitions(report: Report) -> str:
    partitions = report["partitions"]
    text = f"{len(partitions):,} in {counted(len({one['topic'] for one in partitions}), 'topic')}"
    return text if report["lag"] is None else f"{text}, with a lag of {report['lag']:,}"


def _reasons(partitions: list[Report]) -> list[str]:
    """The commonest first. The table says which partitions they are."""
    reasons = Counter(one["reason"][:_LONGEST_REASON] for one in partitions if one["reason"])
    return [f"{counted(count, 'partition')}: {reason}" for reason, count in reasons.most_common()]


def _table(partitions: list[Report]) -> Iterator[str]:
    shown = partitions
    if len(partitions) > _MOST_ROWS:
        # A rare cause first, or a thousand partitions with one cause would hide it.
        causes = Counter(one["cause"] for one in partitions)
        shown = sorted(
            partitions,
            key=lambda one: (not one["cause"], causes[one["cause"]], -(one["lag"] or 0)),
        )[:_MOST_ROWS]
    rows = [["partition", *_NUMBERS, "worker", "standing still"]]
    for one in shown:
        numbers = ["-" if one[name] is None else f"{one[name]:,}" for name in _NUMBERS]
        worker, cause = _short(one["worker"] or "-"), (one["cause"] or "").replace("-", " ")
        rows.append([f"{one['topic']}:{one['partition']}", *numbers, worker, cause])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, _ALIGNMENTS, widths, strict=True)
        yield "  ".join(f"{printable(text):{side}{width}}" for text, side, width in cells).rstrip()
    more = len(partitions) - len(shown)
    if more:
        yield f"and {more:,} more, after those that stand still or lag most. --json has them all"


@click.command("status")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with everything.")
@flags.of(Cluster)
def command(as_json: bool, **values: Any) -> None:
    """Show a summary's options, processes and partitions, and why any stands still."""
    cluster = flags.read(Cluster, values)

    from sievestream.kafka.client.clients import Clients
    from sievestream.kafka.commands.status import Survey

    report = Survey(Clients(cluster).connect()).report()
    click.echo(json.dumps(report) if as_json else "\n".join(lines(report)))
