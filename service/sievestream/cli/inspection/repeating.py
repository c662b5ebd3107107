"""The flags that repeat a reading. They are tried on the sample before they are given out."""

from collections.abc import Callable
from typing import TypeAlias

from sievestream.cli.inspection.findings import Inspection
from sievestream.model.options import Reading, flag

ROLES = ("id", "source", "created_at", "title", *Reading.FIELDS[3:], "score")
_Flags: TypeAlias = list[tuple[str, str]]
"""Each with the name of its option."""


def settle(
    inspection: Inspection, given: Reading, differing: Callable[[Reading, str | None], int]
) -> tuple[Reading, str | None]:
    """Sets the flags, and returns them as a reading and an encoding.

    `differing` counts the records that such a pair would read otherwise.
    """
    best = _of_mapping(inspection, given)
    fewest = differing(*_parsed(best))
    for change in _changes(inspection, best, given) if inspection.choice else ():
        if not fewest:
            break
        flags = [one for one in best if one not in change] + [c for c in change if c not in best]
        if (count := differing(*_parsed(flags))) < fewest:
            best, fewest = flags, count
    inspection.flags = [word for name, value in best for word in _words(name, value)]
    inspection.differing = fewest
    return _parsed(best)


def _changes(inspection: Inspection, flags: _Flags, given: Reading) -> list[_Flags]:
    """What to try if the flags do not repeat the reading. Each leaves some out, or adds one."""
    fields = {value.partition("=")[0]: (name, value) for name, value in flags if name == "field"}
    guessed = {role: one for role, one in fields.items() if role not in given.paths}
    return [
        # A flag rejects a record for a bad value that a guess passes over.
        *([one] for one in guessed.values()),
        # A page that has a title or a text of its own would be taken for a post.
        [guessed[role] for role in ("title", "text") if role in guessed],
        # Names can fill a field that the values left empty.
        *([("field", f"{role}=-")] for role in ROLES if role not in {*fields, *inspection.paths}),
    ]


def _parsed(flags: _Flags) -> tuple[Reading, str | None]:
    options = dict(flags)
    encoding = options.pop("encoding", None)
    fields = [value for name, value in flags if name == "field"]
    return Reading.checked({**options, "field": fields}), encoding


def _words(name: str, value: str) -> list[str]:
    """An offset such as -05:00 must not look like a flag."""
    return [f"{flag(name)}={value}"] if value.startswith("-") else [flag(name), value]


def _of_mapping(inspection: Inspection, given: Reading) -> _Flags:
    fields, options = {}, given.model_dump(exclude={"field"}, exclude_defaults=True)
    if choice := inspection.choice:
        paths, mapping = inspection.paths, choice.mapping
        for role in ROLES:
            if role == "created_at" and not paths.keys().isdisjoint(("clock", "zone")):
                continue  # No flag can name a time that is spread over several columns.
            if role in paths or role in choice.ruled_out:
                fields[role] = "|".join(paths.get(role, "-"))
        for name in ("markup", "date_order", "timezone", "language"):
            options[name] = getattr(mapping, name)
    options["encoding"] = inspection.encoding
    flags = [("field", f"{role}={path}") for role, path in (fields | given.paths).items()]
    return flags + [(name, value) for name, value in options.items() if value]
