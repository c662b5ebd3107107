"""`sievestream inspect`, which prints an inspection as tables or as JSON."""

import json
from collections.abc import Sequence
from itertools import chain
from typing import Any

import click

from sievestream.cli import flags
from sievestream.cli.display import TableColumn, counted, cut, for_shell, laid_out, printable
from sievestream.model.deployment import Cluster
from sievestream.model.errors import UsageError
from sievestream.model.options import Files, Reading

_NAME, _CHARACTERS = 32, 160
_MARKUP = {
    "none": "taken as written",
    "escaped": "escapes such as &amp; are undone",
    "html": "HTML tags are removed, and escapes such as &amp; undone",
}
_ORDERS = {"dmy": "day before month, ", "mdy": "month before day, "}


@click.command("inspect")
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option("--topic", metavar="T", help="Sample this topic's newest records, in place of files.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each input.")
@flags.of(Reading, Files, Cluster)
def command(files: tuple[str, ...], topic: str | None, as_json: bool, **values: Any) -> None:
    """Show how files or a topic would be read, and the flags that repeat that reading."""
    from sievestream.cli.inspection import of_file, of_topic

    if bool(files) == bool(topic):
        raise UsageError("name either some files, or a topic with --topic")
    reading, encoding = flags.read(Reading, values), flags.read(Files, values).encoding
    if topic and encoding:
        raise UsageError("--encoding is for files. Workers read a topic's JSON as UTF-8")
    sampled = [of_topic(topic, reading, flags.read(Cluster, values))] if topic else []
    for facts in chain(sampled, *(of_file(path, reading, encoding) for path in files)):
        if as_json:
            click.echo(json.dumps(facts))
        else:
            _print(facts)


def _print(facts: dict[str, Any]) -> None:
    (_, records), *counts = facts["sample"].items()
    sample = counted(records, "record")
    kinds = ", ".join(f"{name} {count:,}" for name, count in counts if count)
    click.echo(f"{printable(facts['input'])}: a sample of {sample} ({kinds})")
    for name, count in facts["formats"].items():
        click.echo(f"In a network's own format, {name}: {count:,}. Its reader knows the fields.")
    click.echo()
    fields = facts["fields"].items()
    _table("Fields", [(name, " | ".join(one["paths"]) or "-", one["why"]) for name, one in fields])
    _table("Values", _values(facts["parsing"]))
    _table("Passed over, or in doubt", [(warning,) for warning in facts["warnings"]])
    _table("First items", list(map(_item_cells, facts["items"])))
    differing, unaided = facts["differing_with_flags"], facts["differing_without_flags"]
    if unaided is not None:
        click.echo(f"Unless its coordinator has the flags, a worker reads {unaided:,} otherwise.")
    if not facts["flags"]:
        click.echo("This reading needs no flags.")
    elif differing:
        click.echo(f"These flags do NOT repeat this reading for {differing:,} of the {sample}:")
    else:
        click.echo("These flags repeat this reading of the sample:")
    click.echo(f"{for_shell(facts['flags'])}\n")


def _values(parsing: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    if "markup" in parsing:
        rows.append(("text", _MARKUP[parsing["markup"]]))
        if parsing["folds_retweets"]:
            rows.append(("retweets", "count towards their originals"))
        order = _ORDERS.get(parsing["date_order"], "")
        rows.append(("times", f"{order}{parsing['timezone'] or 'UTC'} where they give no zone"))
    return rows + [(name, parsing[name]) for name in ("language", "encoding") if parsing.get(name)]


def _item_cells(item: dict[str, Any]) -> tuple[str, ...]:
    vector = f"({item['dimensions']} numbers)" if item["dimensions"] else "(no text)"
    content = cut(item["text"] or " ".join(item["keywords"] or ()) or vector, _CHARACTERS)
    when = item["created_at"] or "undated"
    weight = f"weight {item['weight']:,.10g}"
    return cut(item["id"], _NAME), cut(item["source"], _NAME), when, weight, content


def _table(heading: str, rows: Sequence[tuple[str, ...]]) -> None:
    """Indented by an empty first column."""
    if rows:
        cells = zip(*(["", *map(printable, row)] for row in rows), strict=True)
        columns = [TableColumn("", column) for column in cells]
        click.echo(laid_out(heading, columns, columns[-1], "", wrap=True))
