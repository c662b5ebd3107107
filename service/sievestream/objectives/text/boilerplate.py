"""What a post says itself: without images, quoted threads, footers and signatures."""

import re
from collections.abc import Sequence

from sievestream.objectives.text.passages import Passages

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
