"""Takes out of entries what is not their own: a feed's template, and an aggregator's additions."""

import re
from collections import Counter
from typing import NamedTuple

from sievestream.objectives.text.passages import FEWEST_SHARING, Passages

_SITE_NAME = re.compile(r"(.+) [-–—|·»] (.+)")
_HEADLINE = "\1"
"""Stands for an entry's own headline in its summary, as in "The post … appeared first on"."""


class Wording(NamedTuple):
    title: str
    summary: str
    outlet: str | None


def own_texts(entries: list[Wording]) -> list[str]:
    """Each entry's headline, once, and what else it says."""
    entries = [_without_outlet(entry) for entry in entries]
    titles = _without_site_name([entry.title for entry in entries])
    summaries = [
        entry.summary.replace(_HEADLINE, "").replace(title or _HEADLINE, _HEADLINE)
        for entry, title in zip(entries, titles, strict=True)
    ]
    # One summary under many headlines is a template. Only copies of a whole entry count once.
    distinct = set(zip(titles, summaries, strict=True))
    passages = Passages((summary for _, summary in distinct if summary), have_titles=True)
    return [
        _joined(title, passages.removed_from(summary).replace(_HEADLINE, title)) or summary
        for title, summary in zip(titles, summaries, strict=True)
    ]


def _is_most(count: int, total: int) -> bool:
    return count >= FEWEST_SHARING and 2 * count > total


def _without_outlet(entry: Wording) -> Wording:
    """Aggregators put the outlet after the headline, and repeat both."""
    title, summary, outlet = entry
    if outlet:
        title = re.sub(rf" [-–—|] {re.escape(outlet)}$", "", title)
        repeated = rf"^{re.escape(title)} (?:[-–—|] )?{re.escape(outlet)}(?: |$)"
        summary = re.sub(repeated, "", summary)
    return Wording(title, summary.strip(), outlet)


def _without_site_name(titles: list[str]) -> list[str]:
    parts = {title: _SITE_NAME.fullmatch(title) for title in titles if title}
    uses = Counter(match[2] for match in parts.values() if match)
    return [
        match[1] if (match := parts.get(title)) and _is_most(uses[match[2]], len(parts)) else title
        for title in titles
    ]


def _joined(title: str, summary: str) -> str:
    """Either may be the start of the other, cut short."""
    if summary.startswith(title.removesuffix("...").removesuffix("…")):
        return summary or title
    if title.startswith(summary.removesuffix("...").removesuffix("…")):
        return title
    return f"{title}\n\n{summary}"
