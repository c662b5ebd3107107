"""`sievestream inspect`, which prints an inspection as tables or as JSON."""

import json
import shlex
from collections.abc import Sequence
from math import isfinite
from typing import TYPE_CHECKING, Any

import click

from sievestream.cli import flags
from sievestream.cli.display import console, printable
from sievestream.inputs.records import GROUP
from sievestream.model import languages
from sievestream.model.controls import CONTROLS
from sievestream.model.deployment import Cluster
from sievestream.model.errors import UsageError
from sievestream.model.item import Item
from sievestream.model.options import Files, Reading, flag
from sievestream.model.summary import iso, moment

if TYPE_CHECKING:
    from sievestream.cli.inspection import Inspection

_ITEMS, _PROBLEMS, _CHARACTERS = 5, 3, 160
_MARKUP = {
    "none": "taken as written",
    "escaped": "escapes such as &amp; are undone",
    "html": "HTML tags are removed, and escapes such as &amp; undone",
}
_ORDERS = {"dmy": "day before month, ", "mdy": "month before day, "}
_WHY = {
    "clock": "it holds the time of day",
    "zone": "it holds the zone",
    GROUP: "--group-by names it",
}
_DEFAULTS = {
    "id": "a record's place is its id",
    "source": "the input's name is the source",
    "created_at": "posts are dated when they arrive",
    "retweets": "all posts weigh 1",
    "text": "none was found. --field text=PATH names it",
}
_STAND_INS = {"retweets": ("weight", "score"), "text": ("title", "keywords", "vector")}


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
    if topic:
        _show(of_topic(topic, reading, flags.read(Cluster, values)), as_json=as_json)
    for path in files:
        for inspection in of_file(path, reading, encoding):
            _show(inspection, as_json=as_json)


def _show(inspection: "Inspection", *, as_json: bool) -> None:
    facts = _facts(inspection)
    if as_json:
        click.echo(json.dumps(facts))
        return
    (_, records), *counts = facts["sample"].items()
    counted = ", ".join(f"{name} {count:,}" for name, count in counts if count)
    click.echo(f"{printable(facts['input'])}: a sample of {_records(records)} ({counted})")
    for name, count in facts["formats"].items():
        click.echo(f"In a network's own format, {name}: {count:,}. Its reader knows the fields.")
    fields = facts["fields"].items()
    _table("Fields", [(name, " | ".join(one["paths"]) or "-", one["why"]) for name, one in fields])
    _table("Values", list(_values(facts["parsing"]).items()))
    _table("Passed over, or in doubt", [(warning,) for warning in facts["warnings"]])
    _table("First items", list(map(_item_cells, facts["items"])))
    click.echo("\n".join(["", *_verdict(facts, records), ""]))


def _facts(inspection: "Inspection") -> dict[str, Any]:
    outcomes = inspection.outcomes
    items = [one for outcome in outcomes for one in outcome.found if isinstance(one, Item)]
    problems = [f"{one.place}: {one.problem}" for one in outcomes if one.problem]
    return {
        "input": inspection.name,
        "sample": {
            "records": len(outcomes),
            "items": len(items),
            "deletions": sum(len(one.found) for one in outcomes) - len(items),
            "skipped": sum(not (one.found or one.problem) for one in outcomes),
            "rejected": sum(bool(one.problem and not one.found) for one in outcomes),
            "empty": sum(not (one.text or one.keywords or one.packed) for one in items),
        },
        "formats": dict(inspection.networks().most_common()),
        "fields": _fields(inspection),
        "parsing": _parsing(inspection),
        "warnings": list(dict.fromkeys(inspection.remarks)) + problems[:_PROBLEMS],
        "items": list(map(_item, items[:_ITEMS])),
        "flags": _flags(inspection),
        "differing_with_flags": inspection.differing,
        "differing_without_flags": inspection.differing_without_flags,
    }


def _fields(inspection: "Inspection") -> dict[str, dict[str, Any]]:
    choice = inspection.choice
    if not choice:
        return {}
    fields: dict[str, dict[str, Any]] = {}
    for role, paths in inspection.paths.items():
        why = choice.reasons.get(role) or _WHY.get(role, "it has a usual name")
        fields["group" if role == GROUP else role] = {"paths": paths, "why": why}
    for role, default in _DEFAULTS.items():
        if fields.keys().isdisjoint((role, *_STAND_INS.get(role, ()))):
            fields[role] = {"paths": [], "why": default}
    return fields


def _parsing(inspection: "Inspection") -> dict[str, Any]:
    parsing: dict[str, Any] = {"encoding": inspection.encoding}
    if inspection.choice:
        names = "markup", "folds_retweets", "date_order", "timezone", "language"
        parsing |= {name: getattr(inspection.choice.mapping, name) for name in names}
    return parsing


def _item(item: Item) -> dict[str, Any]:
    return {
        "id": item.id,
        "source": item.source,
        "created_at": iso(moment(item.time)) if isfinite(item.time) else None,
        "weight": item.weight,
        "text": item.text,
        "url": item.url,
        "lang": item.lang,
        "group": item.group,
        "keywords": item.keywords,
        "dimensions": item.packed and len(item.packed) // 8,
    }


def _flags(inspection: "Inspection") -> list[str]:
    options: dict[str, Any] = inspection.options | {"encoding": inspection.encoding}
    words = [word for path in options.pop("field") for word in ("--field", path)]
    for name, value in options.items():
        # An offset such as -05:00 must not look like a flag.
        if value and value.startswith("-"):
            words.append(f"{flag(name)}={value}")
        elif value:
            words += [flag(name), value]
    return words


def _values(parsing: dict[str, Any]) -> dict[str, str]:
    rows = {}
    if "markup" in parsing:
        rows["text"] = _MARKUP[parsing["markup"]]
        if parsing["folds_retweets"]:
            rows["retweets"] = "count towards their originals"
        order = _ORDERS.get(parsing["date_order"], "")
        rows["times"] = f"{order}{parsing['timezone'] or 'UTC'} where they give no zone"
    language = parsing.get("language") or ""
    if language.endswith(languages.MOSTLY):
        language = "mostly " + language.removesuffix(languages.MOSTLY)
    rows |= {"language": language, "encoding": parsing["encoding"]}
    return {name: said for name, said in rows.items() if said}


def _item_cells(item: dict[str, Any]) -> tuple[str, ...]:
    vector = f"({item['dimensions']} numbers)" if item["dimensions"] else "(no text)"
    content = item["text"] or " ".join(item["keywords"] or ()) or vector
    content = content[:_CHARACTERS] + "…" * (len(content) > _CHARACTERS)
    when = item["created_at"] or "undated"
    return item["id"], item["source"], when, f"weight {item['weight']:,.10g}", content


def _table(heading: str, rows: Sequence[tuple[str, ...]]) -> None:
    from rich.table import Column, Table
    from rich.text import Text

    if rows:
        columns = (Column(overflow="fold") for _ in rows[0])
        table = Table.grid(*columns, padding=(0, 0, 0, 2), pad_edge=True)
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        console().print("", heading, table, sep="\n")


def _verdict(facts: dict[str, Any], records: int) -> list[str]:
    lines, of_all = [], f"of the {_records(records)}"
    differing, unaided = facts["differing_with_flags"], facts["differing_without_flags"]
    if unaided is not None:
        lines.append(f"Without the flags, a worker would read {unaided:,} {of_all} otherwise.")
    if not facts["flags"]:
        return [*lines, "This reading needs no flags."]
    if differing:
        lines.append(f"These flags do NOT repeat this reading for {differing:,} {of_all}:")
    elif unaided is None:
        lines.append("These flags repeat this reading of the sample:")
    else:
        lines.append("With these flags for the coordinator, workers read the sample as shown:")
    return [*lines, " ".join(map(_quoted, facts["flags"]))]


def _records(count: int) -> str:
    return f"{count:,} record{'s' * (count != 1)}"


def _quoted(word: str) -> str:
    """For a shell. A control character is spelled out as bytes, in the `$'…'` of bash and zsh."""
    if not CONTROLS.search(word):
        return shlex.quote(word)
    data = word.encode(errors="surrogatepass")
    spelled = (chr(b) if 32 <= b < 127 and b not in b"'\\" else f"\\x{b:02x}" for b in data)
    return f"$'{''.join(spelled)}'"
