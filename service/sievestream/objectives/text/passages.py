"""Footers, signatures and openings: the passages that unrelated texts start or end with."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import chain
from statistics import median
from zlib import crc32

from sievestream.objectives.text.extract import extract

FEWEST_SHARING = 4
"""Fewer texts than this may share words by chance."""
_TEXTS = 300
"""Passages are looked for in this many texts. That is enough to meet one that 5% have."""
_COMPARED = 40
"""A passage is judged by this many texts that have it, and as many that do not."""
_CHARACTERS = 1_500
"""How far from its start or end a text is read."""
_NAME_WORDS = 4
_HEADLINE_WORDS = 16

_WORD = re.compile(r"\n|[^\s。]+|。")
_NAME = re.compile(r"(?=[^\s。]*[A-ZÀ-ÞА-Я\d@/])[^\s。]++")
"""A word that may differ from one copy of a passage to the next: a name, number or address."""
_CLAUSE_ENDS = tuple("\n.,!?…:|-–—)]»→。")
_START, _END = 1, -1
"""As the step of a slice. A text's end is read as the start of the reversed text."""

_Group = dict[int, list[str]]
"""Texts that start alike, by number, each with the words that are still to be read."""


class Passages:
    """Found in `texts`. If they `have_titles` elsewhere, a passage may be the whole of a text."""

    def __init__(self, texts: Iterable[str], *, have_titles: bool = False) -> None:
        self._patterns: list[tuple[int, re.Pattern[str]]] = []
        # Chosen by hash, the texts stay much the same while a sample changes.
        hashed = sorted((crc32(text.encode(errors="replace")), text) for text in texts)
        sample = [text for _, text in hashed[:_TEXTS]]
        for side in (_END, _START):
            # A signature may come before a footer, and be found once that is gone.
            for _ in range(3):
                found = _find(sample, side, have_titles)
                if not found:
                    break
                pattern = re.compile("|".join(sorted(found, key=len, reverse=True)))
                self._patterns.append((side, pattern))
                sample = [_without(pattern, text, side) for text in sample]

    def removed_from(self, text: str) -> str:
        for side, pattern in self._patterns:
            text = _without(pattern, text, side)
        return text


def _edge(text: str, side: int) -> str:
    return text.strip()[: side * (_CHARACTERS + 1) : side]


def _without(pattern: re.Pattern[str], text: str, side: int) -> str:
    found = pattern.match(_edge(text, side))
    return text.strip()[::side][found.end() :][::side].strip() if found else text


def _find(texts: list[str], side: int, have_titles: bool) -> list[str]:
    """Reads inwards, and follows each group of texts for as long as they have the same words."""
    everyone = dict(enumerate(_WORD.findall(_edge(text, side)) for text in texts))
    least = max(FEWEST_SHARING, len(everyone) // 50)
    groups: list[tuple[list[str], _Group]] = [([], everyone)]
    found = []
    while groups:
        shared, group = groups.pop()
        branches = _by_next_word(group, max(least, 0.9 * len(group)))
        passage = [] if branches else _whole_clauses(shared, group, side)
        is_template = have_titles and 4 * len(group) > len(everyone)
        if passage and (is_template or _is_boilerplate(passage, side, group, everyone)):
            found.append(_pattern(passage))
        else:
            branches = branches or _by_next_word(group, least)
            groups += [([*shared, word], branch) for word, branch in branches.items()]
            if branches and not shared:
                taken = set().union(*branches.values())
                groups.append(([], {text: group[text] for text in group if text not in taken}))
    return found


def _by_next_word(group: _Group, least: float) -> dict[str, _Group]:
    """Rare names are passed over. A word that came after one is given with a space before it."""
    uses = Counter(chain.from_iterable({*words[: _NAME_WORDS + 1]} for words in group.values()))
    branches: dict[str, _Group] = defaultdict(dict)
    spaces: dict[str, str] = defaultdict(str)
    for text, words in group.items():
        for at, word in enumerate(words[: _NAME_WORDS + 1]):
            if uses[word] >= least:
                branches[word][text] = words[at + 1 :]
                spaces[word] = " " if at else spaces[word]
                break
            if not _NAME.match(word):
                break
    return {spaces[w] + w: branch for w, branch in branches.items() if len(branch) >= least}


def _whole_clauses(shared: list[str], group: _Group, side: int) -> list[str]:
    """Without the words that begin a text's own sentence: "The city council" is a subject."""
    words = [word.lstrip(" ")[::side] for word in shared]
    beyond = [unread[0][::side] if unread else "\n" for unread in group.values()]
    # Before a closing passage, it is the text's own clause that ends.
    marks = _CLAUSE_ENDS if side == _END else "\n"
    is_whole = 3 * sum(word.endswith(marks) for word in beyond) > len(beyond)
    while words and not is_whole and words[-1] != "\n":
        if side == _START and words[-1].endswith(_CLAUSE_ENDS):
            break
        if side == _END and words[-1][0].isupper() and any(map(str.islower, words)):
            break
        words.pop()
    return shared[: len(words)] if any(map(str.isalpha, "".join(words))) else []


def _pattern(passage: list[str]) -> str:
    names = rf"(?:{_NAME.pattern}[^\S\n]*+){{0,{_NAME_WORDS}}}?"
    words = [(names if word[0] == " " else "") + re.escape(word.lstrip(" ")) for word in passage]
    return r"[^\S\n]*+".join(f"(?>{word})" for word in words) + r"(?:(?<=[\n。])|(?![^\s。]))"


def _is_boilerplate(passage: list[str], side: int, group: _Group, everyone: _Group) -> bool:
    """It is unless it could be a headline or a stock complaint, which many texts repeat too."""
    wording = " ".join(passage)[::side]
    is_on_most = len(group) > 0.75 * len(everyone)
    rests = [" ".join(unread[:60])[::side] for unread in list(group.values())[:_COMPARED]]
    if not (is_on_most or _is_unlike_a_headline(wording, side, median(map(len, rests)))):
        return False
    said = [set(extract(rest)) for rest in rests]
    uses = Counter(chain.from_iterable(said))
    # A word that nearly all have is from an opening, or a form.
    sizes = sorted(sum(w.isalpha() and uses[w] < 0.8 * len(said) for w in own) for own in said)
    if is_on_most:
        return median(sizes) >= 3
    # A passage is the subject if it often stands alone, or if some word comes mostly with it.
    if median(sizes) < 3 or sizes[len(sizes) // 5] < 2:
        return False
    others = [unread for text, unread in everyone.items() if text not in group][:_COMPARED]
    other_uses = Counter(w for unread in others for w in extract(" ".join(unread[:60])[::side]))
    by_chance = 0.25 + 1.2 / len(rests) ** 0.5
    return all(uses[w] / len(rests) - other_uses[w] / len(others) < by_chance for w in uses)


def _is_unlike_a_headline(wording: str, side: int, rest_length: float) -> bool:
    """It is longer, has more parts, ends as prose does, or is slight beside the rest."""
    words = _WORD.findall(wording.strip())
    if "RT" in words:
        return False
    names = wording.strip().count("  ")
    # These count twice, since a headline seldom has one.
    lines = sum(word in "\n|。" for word in words[:-1])
    breaks = names + lines + sum(word.endswith(_CLAUSE_ENDS) for word in words[:-1])
    is_set_off = wording.count("\n") > words.count("\n")
    is_long = len(words) > _HEADLINE_WORDS
    if side == _START:
        return is_long or (is_set_off and breaks > 2)
    is_prose = len(words) > 10 and words[-1].endswith(".") and ".." not in words[-1]
    if is_long or is_prose or breaks + is_set_off > 3:
        return True
    times = 1.7 if len(extract(wording)) < 4 else 4
    is_phrase = sum(word[0].isalpha() for word in words) > 2
    return is_phrase and rest_length > times * len(wording.strip())
