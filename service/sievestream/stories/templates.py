"""Recognises a log, and which of its lines are one message with the blanks filled in.

Numbers, paths and addresses are blanks by their looks. A word is a blank if the sample shows that
its place holds names. An outcome, a status or an exception's type is never one.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Sequence
from itertools import chain

from sievestream.model.item import Item
from sievestream.model.severity import http_status, level

Form = tuple[str, ...]
"""A line's words, with `_BLANK` for each run of blanks, and then its level and HTTP status."""
Places = dict[int, dict[tuple[str, str], set[int]]]
"""The places that hold names, by their position in a form and then by the words on each side.
Each has the lengths of the forms that showed it."""

_BLANK = "*"
_CODE, _STATED = "§", "!"
"""Put before a number that is named as a code, and before a level or an HTTP status."""
_CHARACTERS, _WORDS = 1000, 30
"""So much of a long line is read from each end."""
_PROBED, _LOG = 200, 0.4
"""A sample is a log if this share of so many of its texts seem to be written by a program."""
_MOST_PROSE = 12
"""Beside more one-off texts that are personal or have no number, repetition shows only a bot."""
_MANY_NAMES, _MANY_CODES = 8, 20
"""From so many different ones in a place, they are not different messages."""

_INCIDENTAL = re.compile(
    r"""\n[ \t]*+(?:at\ |\.\.\.|\#\d|---\ End|\[Previous\ line|from\ \S+:\d).*  # Java, JS, .NET
    | \ at\ [\w$<>/]++\.[\w.$<>/]++\ ?\([^()\n]*\)  # The same on one line
    | \n[ \t]++File\ ".*(?:\n\ {4}.*)*  # Python
    | \n.*\n\t\S+\.(?:go|s):\d.* | \ngoroutine\ \d.*  # Go
    | \ (?<=[\d-]\ )"[^"\n]*"\ "[^"\n]*" | Mozilla/[^"\n]*  # Referrer and browser
    | \ -\ \S+(?=\ \[\d+/) | \?[\w.%-]+=[^\s"]*  # An access log's user, and a link's query
    """,
    re.VERBOSE,
)
_SYSLOG_HOST = re.compile(r"(?:.{,25}:\d\d )?([\w-]+) (?=[\w/.()-]+\[\d+\]:|kernel:)")
_NAMED_CODE = re.compile(
    r"""(?=[scerSCER])  # Only for speed.
    ( (?: (?i:status|code|exit(?:ed)?(?:\ with)?|\brc|result|errno|signal) | [Ee]rror
        | returned (?!\ \d+\ (?!after|for)[a-z]{3}) )  # Not "returned 5 rows".
      ["'\ :=(\[]{1,4} )
    ( -?\d{1,5} | 0x[\da-fA-F]{1,8} | [A-Z]{1,5}[_-]?\d{1,5} ) \b (?![.:/-]\w)
    """,
    re.VERBOSE,
)
_TOKEN = re.compile(r"""[^\s"'`=:,;|()\[\]{}<>\u3000-\ud7ff\uff0c\uff1a]+|[\u3040-\ud7ff]+""")
_WORD = re.compile(rf"[^\W\d]+(?:-[^\W\d]+)*|{_CODE}.+")
_TYPE_OR_VERB = re.compile(r"[A-Z]+[a-z][A-Za-z]*|[a-z]{3,}ed")
_DATES = "Mon Tue Wed Thu Fri Sat Sun Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec AM PM"
_BLANK_WORDS = frozenset(f"{_DATES} ns us µs ms s sec B KB kB MB GB KiB MiB GiB bytes".split())
_RESULTS = """ok success successful successfully succeeded fail failed failure err warn fatal info
debug critical timeout up down on off in out no not true false pass passed done valid invalid
healthy available known reachable active inactive ready online offline busy idle alive dead lost
login logout denied accepted rejected refused skipped aborted killed crashed started stopped locked
expired warning left sent paid full hit miss"""
_OUTCOMES = frozenset(start + word for word in _RESULTS.split() for start in ("", "un"))
_LIKE_OUTCOME = re.compile(rf"\w{{2,}}(?:ed|ing|able)|[A-Z_]+|(?:[A-Z]+[a-z]+){{2,}}|{_CODE}.+")
_BEFORE_OUTCOME = re.compile(r"(?i)\w*(?:status|code|state|result|outcome|reason|error)")
_BEFORE_NAME = re.compile(r"(?i)\w*(?:user|host)_?(?:name|id)?|account|customer|tenant|node|thread")
_PREPOSITIONS = ("for", "by", "from", "on")
_PERSONAL = re.compile(r"\b(?:I [a-z]|I['’]|RT @|(?:[Mm]y|me|[Ww]e|our|[Pp]lease) )|//t\.co/|\?$")
_LINK = re.compile(r"https?://\S+")
_DIGIT = re.compile(r"\d")
_LETTERS = re.compile(r"[^\W\d_]+")
_SYNTAX = re.compile(r'=(?<=\w=)\w|0x[\da-f]|::\w|\[\d+\]:|\.\d+\.\d+\.\d|\{"|\n\s(?:\s*at| File) ')


def _text(item: Item) -> str:
    """Given keywords take the place of the text."""
    return item.text if item.text and item.keywords is None else ""


def _is_outcome(word: str) -> bool:
    word = word.lower()
    return word in _OUTCOMES or word.endswith(("exception", "error")) or word.startswith(_STATED)


def _word(token: str) -> str:
    if token.isalpha() or _WORD.fullmatch(token):
        return _BLANK if token in _BLANK_WORDS else token
    last = token.replace("_", ".").rpartition(".")[2]  # As in java.io.IOException or order.paid.
    is_kept = _TYPE_OR_VERB.fullmatch(last) or _is_outcome(last)
    return last if is_kept and "/" not in token else _BLANK


def _form(text: str) -> Form:
    if "\\n\\t" in text or "\\n  " in text:  # A stack trace inside JSON.
        text = text.replace("\\n", "\n").replace("\\t", "\t").replace('\\"', '"')
    text = _INCIDENTAL.sub("", text)
    if len(text) > 2 * _CHARACTERS:
        text = f"{text[:_CHARACTERS]}0{text[-_CHARACTERS:]}"  # The digit blanks the cut words.
    if (host := _SYSLOG_HOST.match(text)) and not _is_outcome(host[1]):
        text = text[host.end() :]
    words = [_BLANK]
    for token in _TOKEN.findall(_NAMED_CODE.sub(rf"\1 {_CODE}\2", text)):
        word = _word(token.strip(".!?-+*#"))
        if word != words[-1]:
            words.append(word)
    del words[_WORDS:-_WORDS]
    return (*words, *(_STATED + it for it in (level(text[:200]), http_status(text)) if it))


def _sides(form: Form, n: int) -> tuple[str, str]:
    """Outcomes count as one word here, so that a rare failure has the blanks of its success."""
    before, after = form[n - 1], form[n + 1] if n + 1 < len(form) else ""
    if after == _BLANK:
        after = "".join(form[n + 1 : n + 3])
    before, after = ["ok" if w.endswith("ed") or _is_outcome(w) else w for w in (before, after)]
    return before, after


def _holds_names(before: str, after: str, words: set[str]) -> bool:
    is_named = _BEFORE_NAME.fullmatch(before) or (before in _PREPOSITIONS and _BLANK not in after)
    if not is_named and len(words) < (2 if _BLANK in words else _MANY_NAMES):
        return False
    if sum(word[0] == _CODE for word in words) >= _MANY_CODES:
        return True
    outcomes = sum(bool(_is_outcome(word) or _LIKE_OUTCOME.fullmatch(word)) for word in words)
    return 2 * outcomes < len(words) and not _BEFORE_OUTCOME.fullmatch(before)


def _is_name(word: str, length: int, lengths: Container[int]) -> bool:
    """In a place for names. One like an outcome, as Ahmed is, needs a line like the others too."""
    if word == _BLANK or _is_outcome(word) or _BEFORE_NAME.fullmatch(word):
        return False
    return length in lengths or not _LIKE_OUTCOME.fullmatch(word)


def _blanked(form: Form, n: int, places: Places) -> Form:
    lengths = n < len(form) and places[n].get(_sides(form, n))
    is_name = lengths and _is_name(form[n], len(form), lengths)
    return (*form[:n], _BLANK, *form[n + 1 :]) if is_name else form


def _words(form: Form) -> Form:
    return tuple(word for word in form if word != _BLANK)


def _template(form: Form, places: Places) -> Form:
    """Its words, less the names. A line of nothing but names keeps them."""
    blanked = form
    for n in places:
        blanked = _blanked(blanked, n, places)
    return _words(blanked) or _words(form)


def _places_of_names(forms: set[Form]) -> Places:
    """Going from left to right, one name's blank lines up the next."""
    places: Places = {}
    for n in range(1, max(map(len, forms), default=0)):
        forms, fillings = {form for form in forms if n < len(form)}, defaultdict(set)
        for start, length in {(form[: n + 3], len(form)) for form in forms}:
            fillings[_sides(start, n), start[:n], length].add(start[n])
        for (sides, before, length), words in fillings.items():
            if _holds_names(before[-1], sides[1], words):
                places.setdefault(n, {}).setdefault(sides, set()).add(length)
        if n in places:
            forms = {_blanked(form, n, places) for form in forms}
    return places


def _is_log(texts: Iterable[str]) -> bool:
    """People copy a post whole, or with another link. A program changes its numbers."""
    copies = Counter(_LINK.sub("", text[:300]) for text in texts)
    likely = [text for text in copies if _DIGIT.search(text) or level(text[:12])]
    if sum(copies[text] for text in likely) <= _LOG * copies.total():
        return False
    words = {text: set(_LETTERS.findall(text)) for text in likely}
    common = {word for word, n in Counter(chain(*words.values())).items() if n > 2}
    alike = defaultdict(list)
    for text, its in words.items():
        if 2 * len(its & common) >= len(its) > 0:
            alike[frozenset(its & common)].append(text)
    repeated = [same for same in alike.values() if len(same) > 2 and not _PERSONAL.search(same[0])]
    marked = {text for text in likely if _SYNTAX.search(text) or level(text[:60])}
    by_program = marked.union(*repeated)
    others = [text for text in copies if copies[text] == 1 and text not in by_program]
    if sum(text not in words or bool(_PERSONAL.search(text)) for text in others) > _MOST_PROSE:
        by_program = marked
    return len(by_program) > _LOG * (len(by_program) + len(others))


class Templates:
    """The messages of a sample. A post's number depends only on its text and on that sample."""

    def __init__(self) -> None:
        self.is_log = False
        self._forms: dict[str, Form] = {}
        self._places: Places = {}
        self._numbers: dict[Form, int] = {}
        self._templates: dict[Form, Form] = {}

    def learn(self, items: Sequence[Item]) -> None:
        self.is_log = _is_log(map(_text, items[:: 1 + len(items) // _PROBED]))
        texts = list(map(_text, items)) if self.is_log else []
        self._forms = {text: self._forms.get(text) or _form(text) for text in dict.fromkeys(texts)}
        forms = dict.fromkeys(self._forms.values())
        self._places = _places_of_names(set(forms))
        self._templates = {form: _template(form, self._places) for form in forms}
        distinct = dict.fromkeys(filter(None, self._templates.values()))
        self._numbers = {template: n for n, template in enumerate(distinct)}

    def number(self, item: Item) -> int:
        """Its template, from 0. It is -1 if the sample has no such message, or is no log."""
        if not self.is_log:
            return -1
        form = self._forms.get(_text(item)) or _form(_text(item))
        return self._numbers.get(self._templates.get(form) or _template(form, self._places), -1)
