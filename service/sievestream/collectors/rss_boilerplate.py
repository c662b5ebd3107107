"""Takes out of entries what is not their own: a feed's template, and an aggregator's additions."""

import re
from collections import Counter
from itertools import groupby
from typing import NamedTuple

FEWEST_SHARING = 4
"""Fewer entries than this may share words by chance."""
SAMPLE = 100
"""The template is looked for in this many entries, from the top of the feed."""
LONG_RUN = 8
"""Shared words count as a template from this many on, even inside a sentence."""

_SITE_NAME = re.compile(r"(.+) [-–—|·»] (.+)")
_LINK_LABELS = re.compile(
    r"(?:submitted by /?u/\S+ (?:to /?r/\S+ )?)?\[link\] \[comments\]$"
    r"|(?:^|(?<=[.!?…\]] ))(?:Comments|Read more|Continue reading)[ .…»→]*$"
)
_VARIABLE = re.compile(r"https?://\S+|\d+(?:[.,:]\d+)*")
_WORD = r"[^\s。]+。?|。"
_EDGE, _HEADLINE, _VALUE = "\1", "\2", "\3"
_CLAUSE_ENDS = (*".!?…:|-–—)]»。", _EDGE, _VALUE)


class Wording(NamedTuple):
    title: str
    summary: str
    outlet: str | None


def own_texts(entries: list[Wording]) -> list[str]:
    """Each entry's headline, once, and what else it says. The top of the feed comes last."""
    entries = [_without_additions(entry) for entry in entries]
    titles = _without_site_name([entry.title for entry in entries])
    entries = [entry._replace(title=title) for entry, title in zip(entries, titles, strict=True)]
    # Copies of one entry count once.
    sample = list(dict.fromkeys(entry for entry in entries if entry.summary))[-SAMPLE:]
    uses = Counter(triple for entry in sample for triple in set(_triples(_words(entry))))
    shared = {triple for triple, count in uses.items() if _is_most(count, len(sample))}
    return [
        _joined(entry.title, _without_template(entry, shared)) or entry.summary for entry in entries
    ]


def _is_most(count: int, total: int) -> bool:
    return count >= FEWEST_SHARING and 2 * count > total


def _without_additions(entry: Wording) -> Wording:
    """Aggregators put the outlet after the headline, repeat both, and add links of their own."""
    title, summary, outlet = entry
    if outlet:
        title = re.sub(rf" [-–—|] {re.escape(outlet)}$", "", title)
        repeated = rf"^{re.escape(title)} (?:[-–—|] )?{re.escape(outlet)}(?: |$)"
        summary = re.sub(repeated, "", summary)
    return Wording(title, _LINK_LABELS.sub("", summary).strip(), outlet)


def _without_site_name(titles: list[str]) -> list[str]:
    parts = {title: _SITE_NAME.fullmatch(title) for title in titles if title}
    uses = Counter(match[2] for match in parts.values() if match)
    return [
        match[1] if (match := parts.get(title)) and _is_most(uses[match[2]], len(parts)) else title
        for title in titles
    ]


class _Word(NamedTuple):
    shape: str
    """The same for any link or number, and for any entry's own headline."""
    start: int
    end: int


def _words(entry: Wording) -> list[_Word]:
    """With a mark at each end. The headline is one word, as in "The post … appeared first on"."""
    title, summary, _ = entry
    at = summary.rfind(title) if title else -1
    masked = (
        summary if at < 0 else summary[:at] + _HEADLINE * len(title) + summary[at:][len(title) :]
    )
    words = [
        _Word(_HEADLINE if _HEADLINE in word[0] else _VARIABLE.sub(_VALUE, word[0]), *word.span())
        for word in re.finditer(_WORD, masked)
    ]
    return [_Word(_EDGE, 0, 0), *words, _Word(_EDGE, len(summary), len(summary))]


def _triples(words: list[_Word]) -> list[tuple[str, ...]]:
    shapes = [word.shape for word in words]
    return list(zip(shapes, shapes[1:], shapes[2:], strict=False))


def _without_template(entry: Wording, shared: set[tuple[str, ...]]) -> str:
    """A short run of shared words must be whole clauses: "the city council" is a subject."""
    if not shared:
        return entry.summary
    summary, words = entry.summary, _words(entry)
    starts = [at for at, triple in enumerate(_triples(words)) if triple in shared]
    covered = {at + step for at in starts for step in range(3)}
    kept, position = [], 0
    for is_shared, places in groupby(range(len(words)), covered.__contains__):
        run = list(places) if is_shared else []
        if len(run) < LONG_RUN:
            run = _whole_clauses(words, run)
        if run:
            kept.append(summary[position : words[run[0]].start])
            position = words[run[-1]].end
    return " ".join(" ".join([*kept, summary[position:]]).split())


def _whole_clauses(words: list[_Word], run: list[int]) -> list[int]:
    """The places in `run` from the first start of a clause to the last end of one."""
    starts = [at for at in run if at == 0 or words[at - 1].shape.endswith(_CLAUSE_ENDS)]
    ends = [at for at in run if words[at].shape.endswith(_CLAUSE_ENDS)]
    return list(range(starts[0], ends[-1] + 1)) if starts and ends else []


def _joined(title: str, summary: str) -> str:
    """Either may be the start of the other, cut short."""
    if summary.startswith(title.removesuffix("...").removesuffix("…")):
        return summary or title
    if title.startswith(summary.removesuffix("...").removesuffix("…")):
        return title
    return f"{title}\n\n{summary}"
