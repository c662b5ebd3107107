"""What a post says itself: without images, quoted threads, footers and signatures."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from statistics import median
from zlib import crc32

from sievestream.objectives.text.extract import extract

# Footers, signatures and openings: the passages that unrelated texts start or end with.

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


_IMAGE = re.compile(
    r"!\[[^\[\]\n]*+\]\([^()]*+\)|<(?:img|IMG)\b[^<>]*+>|\[(?:image|cid):[^\[\]\n]*+\]"
    r"|cid:\S+|data:[\w/.+=;-]{0,100};base64,[\w+/=]*+(?:\s{1,2}[\w+/=]{60,})*+"
)
_ON = "(?:On|Am|Le|El|Em|Il|Op|Den)"
_WROTE = "wrote|schrieb|a écrit|escribió|escreveu|ha scritto|schreef|skrev|napisał|написал|写道"
_FROM = "From|Von|De|Da|Van|Från|Fra|Od|От|发件人|差出人"
_SENT = (
    "Sent|Date|Gesendet|Datum|Envoyé|Enviad[oa](?: el| em)?|Fecha|Data|Inviato|Verzonden|Skickat"
    "|Sendt|Wysłano|Отправлено|发送时间|送信日時"
)
_QUOTED_LINES = re.compile(
    # The line that says who wrote them may be in any language, and may be wrapped.
    rf"^(?P<who>(?:{_ON} (?=.{{0,30}}\d).{{0,150}}\n)?.{{0,250}}[:：]\s{{1,8}})?"
    r"(?:^ {0,3}(?:>|&gt;).*\n?)++",
    re.MULTILINE,
)
_THREAD = re.compile(
    # Inside a line, "On Monday the mayor wrote:" is news unless it has a time, address or ">".
    rf"\b{_ON} (?=.{{0,120}}(?:\d:\d\d|\w@\w|: ?>))[^\n!?]{{5,120}}?(?:{_WROTE})[^:\n]{{0,80}}:"
    rf"|^{_ON} .{{5,120}}?(?:{_WROTE})[^:\n]{{0,80}}:\r?$"
    r"|(?:-{2,12}+[\w ']{5,30}+-{2,12}+\s{1,4})?"
    rf"\*?\b(?:{_FROM}) ?[:：](?s:.){{1,200}}?\b(?:{_SENT}) ?[:：]"
    r"|^-- \r?$",
    re.MULTILINE,
)
"""Where an earlier message starts, or a signature that is marked as one."""
_HINT = re.compile(f"{_WROTE}|{_SENT}")
"""Quicker to look for."""

_REFUSAL_WORDS = """
no not none nothing nope nil null nan na n/a idk dunno dont cant unsure unknown deleted removed
omitted blank empty nein nichts nicht kein keine keiner rien aucun aucune pas non ras nada
ninguno ninguna sin não sem nenhum niente nessuno nessun geen niets нет 无 没有 なし 特になし
"""
_PADDING_WORDS = """
i im a an the this it is was has been have do at all of to for by so as any anything else more
other further really much right now moment time thanks thank you sorry comment comments answer
idea opinion know sure add say think report mention particular special applicable available
given provided prefer rather would that comes mind can message post user moderator media
suggestions feedback remarks ich weiß angabe ahnung kommentar je ne sais à dire signaler
commentaire sé lo comentario comentarios sei comentários commento idee
"""
_REFUSALS = frozenset(_REFUSAL_WORDS.split())
_EMPTY_WORDS = _REFUSALS | frozenset(_PADDING_WORDS.split())


class Boilerplate:
    """Remembers the texts of the last `learn`, and no others."""

    def __init__(self) -> None:
        self._unquoted: dict[str, str] = {}
        self._passages = Passages(())

    def learn(self, texts: Sequence[str]) -> None:
        self._unquoted = {text: self._recall(text) for text in texts}
        # Copies count once.
        self._passages = Passages(set(self._unquoted.values()))

    def own_text(self, text: str) -> str:
        """Empty if it says nothing, and `text` itself if all of it is its own."""
        own = self._passages.removed_from(self._recall(text))
        if _says_nothing(own):
            return ""
        return text if len(own) == len(text) else own

    def _recall(self, text: str) -> str:
        return self._unquoted.get(text) or _unquoted(text)


def _unquoted(text: str) -> str:
    """Without images too. A post that is only a quotation stays whole."""
    if any(mark in text for mark in ("![", "<img", "<IMG", "[image:", "cid:", ";base64,")):
        text = _IMAGE.sub("\n", text).strip()
    own = text
    if ">" in own or "&gt;" in own:
        own = _QUOTED_LINES.sub(_unless_discussed, own)
    has_colon = "：" in own or own.count(":") > own.count("://")
    if "\n--" in own or (has_colon and _HINT.search(own)):
        thread = _THREAD.search(own, 1, 10_000)
        own = own[: thread.start()] if thread else own
    return text if own == text or _says_nothing(own) else own.strip()


def _unless_discussed(quoted: re.Match[str]) -> str:
    """Unless their author is named, one line or a post's first lines are what it comments on."""
    who = quoted["who"] or ""
    if re.search(rf"{_WROTE}|\d:\d\d|\w@\w", who):
        return "\n"
    is_thread = quoted.start() > 0 and "\n" in quoted[0][len(who) :].strip()
    return f"{who}\n" if is_thread else quoted[0]


def _says_nothing(text: str) -> bool:
    """As "N/A" or "Nothing to add". One other word, as in "Nothing works", says something."""
    if len(text) > 60:
        return False
    plain = re.sub(r"\bn[./ ]a\b", "na", text.lower().replace("'", "").replace("’", ""))
    words = set(re.findall(r"\w+", plain))
    if not words:
        return text.isascii()
    return words <= _EMPTY_WORDS and not words.isdisjoint(_REFUSALS)
