"""An inspection as text or as JSON."""

import json
import shlex
from collections.abc import Sequence
from math import isfinite
from typing import Any

import click

from sievestream.cli.display import printable
from sievestream.cli.inspection.findings import Inspection
from sievestream.inputs.records import GROUP
from sievestream.model import languages
from sievestream.model.controls import CONTROLS
from sievestream.model.item import Item
from sievestream.model.summary import iso, moment

_ITEMS, _PROBLEMS, _CHARACTERS = 5, 3, 160
_MARKUP = {
    "none": "taken as written",
    "escaped": "escapes such as &amp; are undone",
    "html": "HTML tags are removed, and escapes such as &amp; undone",
}
_ORDERS = {"dmy": "day before month", "mdy": "month before day"}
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


def show(inspection: Inspection, *, as_json: bool) -> None:
    facts = _facts(inspection)
    click.echo(json.dumps(facts) if as_json else "\n".join(_lines(facts)) + "\n")


def _facts(inspection: Inspection) -> dict[str, Any]:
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
        "formats": dict(inspection.networks.most_common()),
        "fields": _fields(inspection),
        "parsing": _parsing(inspection),
        "warnings": list(dict.fromkeys(inspection.remarks)) + problems[:_PROBLEMS],
        "items": list(map(_item, items[:_ITEMS])),
        "flags": inspection.flags,
        "differing_with_flags": inspection.differing,
        "differing_without_flags": inspection.differing_without_flags,
    }


def _fields(inspection: Inspection) -> dict[str, dict[str, Any]]:
    if not (choice := inspection.choice):
        return {}
    fields: dict[str, dict[str, Any]] = {}
    for role, paths in inspection.paths.items():
        why = choice.reasons.get(role) or _WHY.get(role, "it has a usual name")
        fields["group" if role == GROUP else role] = {"paths": paths, "why": why}
    for role, default in _DEFAULTS.items():
        if fields.keys().isdisjoint((role, *_STAND_INS.get(role, ()))):
            fields[role] = {"paths": [], "why": default}
    return fields


def _parsing(inspection: Inspection) -> dict[str, Any]:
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


def _lines(facts: dict[str, Any]) -> list[str]:
    (_, records), *counts = facts["sample"].items()
    counted = ", ".join(f"{name} {count:,}" for name, count in counts if count)
    lines = [f"{printable(facts['input'])}: a sample of {_records(records)} ({counted})"]
    for name, count in facts["formats"].items():
        lines.append(f"In a network's own format, {name}: {count:,}. Its reader knows the fields.")
    fields = [(n, " | ".join(f["paths"]) or "-", f["why"]) for n, f in facts["fields"].items()]
    sections: dict[str, Sequence[tuple[str, ...]]] = {
        "Fields": fields,
        "Values": _values(facts["parsing"]),
        "Passed over, or in doubt": [(warning,) for warning in facts["warnings"]],
        "First items": list(map(_item_cells, facts["items"])),
    }
    for heading, rows in sections.items():
        lines += ["", heading, *_aligned(rows)] if rows else []
    return [*lines, "", *_verdict(facts, records)]


def _values(parsing: dict[str, Any]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    if "markup" in parsing:
        rows.append(("text", _MARKUP[parsing["markup"]]))
        rows += [("retweets", "count towards their originals")] * parsing["folds_retweets"]
        zone = f"{parsing['timezone'] or 'UTC'} where they give no zone"
        rows.append(("times", ", ".join(filter(None, [_ORDERS.get(parsing["date_order"]), zone]))))
    if language := parsing.get("language"):
        mostly = "mostly " * language.endswith(languages.MOSTLY)
        rows.append(("language", mostly + language.removesuffix(languages.MOSTLY)))
    return rows + [("encoding", parsing["encoding"])] * bool(parsing["encoding"])


def _item_cells(item: dict[str, Any]) -> tuple[str, ...]:
    vector = f"({item['dimensions']} numbers)" if item["dimensions"] else "(no text)"
    content = item["text"] or " ".join(item["keywords"] or ()) or vector
    content = content[:_CHARACTERS] + "…" * (len(content) > _CHARACTERS)
    when = item["created_at"] or "undated"
    return item["id"], item["source"], when, f"weight {item['weight']:,.10g}", content


def _aligned(rows: Sequence[tuple[str, ...]]) -> list[str]:
    cells = [list(map(printable, row)) for row in rows]
    widths = [min(max(map(len, column)), 40) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _verdict(facts: dict[str, Any], records: int) -> list[str]:
    lines, of_all = [], f"of the {_records(records)}"
    if (unaided := facts["differing_without_flags"]) is not None:
        lines.append(f"Without the flags, a worker would read {unaided:,} {of_all} otherwise.")
    if not facts["flags"]:
        return [*lines, "This reading needs no flags."]
    if differing := facts["differing_with_flags"]:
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
