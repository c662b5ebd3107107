"""Values and texts as spreadsheets and exports write them, turned into an item's fields.

Text that makes no sense is returned as it is, for the checks in `fields.py` to refuse.
"""

import ast
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache

from sievestream.inputs import jsontext
from sievestream.model.errors import ItemError, quote
from sievestream.model.options import Markup
from sievestream.objectives.text.markup import html_to_text, unescape

# Text as tools leave it, and as its author wrote it.

STRUCTURES = frozenset({"{'", '{"', "[{"})
"""How a dict or a list of dicts starts when a cell holds it."""
_LONGEST_REPR = 100_000
_BYTES = re.compile(r"""b(['"]).*\1""", re.DOTALL)
_HTML = re.compile(r"</(?:p|a|div|span|li|blockquote)>|<br\s*/?>|<p>", re.IGNORECASE)
_ONLY_IN_HTML = re.compile(r"<a [^<>]*href=|(?<! )<(br\s*/?|p)>|<br />|&#?\w+;", re.IGNORECASE)
# Such as NewsAPI puts in place of the rest of an article.
_CUT_SHORT = re.compile(r" ?\[\+\d+ chars\]$")
# How R writes a character that the file's code page lacks.
_SPELLED_OUT = re.compile(r"<U\+((?:000[0-9A-F]|0010)[0-9A-F]{4}|(?!D[89A-F])[0-9A-F]{4})>")
_SLACK = re.compile(r"<(https?://[^\s|<>]+|[@#][A-Z0-9]{6,})(?:\|([^<>]*))?>")
_LINE_END = re.compile(r"(?:\\r)?\\n")
# A real line end, a drive letter or any other backslash shows that `\n` is meant as it is.
_NOT_ESCAPED = re.compile(r"""\n|\b[A-Z]:\\|\\[^nr"']|\s\\n\s""")


def _constants(node: ast.expr | None) -> object:
    """Whatever is not a constant, such as a `datetime(...)`, is None."""
    if isinstance(node, ast.Dict):
        pairs = zip(map(_constants, node.keys), map(_constants, node.values), strict=True)
        return {key: value for key, value in pairs if isinstance(key, str)}
    if isinstance(node, ast.List):
        return list(map(_constants, node.elts))
    return node.value if isinstance(node, ast.Constant) else None


@lru_cache(16)
def _literal(text: str) -> object:
    """From Python's syntax, which is read and never run."""
    with warnings.catch_warnings(), suppress(SyntaxError, ValueError, RecursionError, MemoryError):
        warnings.simplefilter("ignore")
        return _constants(ast.parse(text, mode="eval").body)
    return None


def structure(value: object) -> object:
    """The dict or list in a cell, from its repr or its JSON. Any other value stays as it is."""
    if isinstance(value, str) and value[:2] in STRUCTURES and len(value) < _LONGEST_REPR:
        return _literal(value) or value
    return value


def joined(value: object) -> object:
    """A list of parts, each text or an object with a `text`."""
    if not isinstance(value, list):
        return value
    parts = [part.get("text") if isinstance(part, Mapping) else part for part in value]
    return "".join(parts) if all(isinstance(part, str) for part in parts) else value  # type: ignore[arg-type]


def titled(title: str, body: str | None) -> str:
    if not body or body.strip() in ("[removed]", "[deleted]", "nan", "NA"):
        return title.strip()
    return body if body.startswith(title) else f"{title}\n\n{body}".strip()


def may_be_html(sample: Sequence[str]) -> bool:
    """Not if a few texts have tags and nothing else shows HTML: those texts are about tags."""
    tagged = [text for text in sample if "<" in text and _HTML.search(text)]
    is_common = len(tagged) > 1 and 3 * len(tagged) >= len(sample)
    return not tagged or is_common or any(map(_ONLY_IN_HTML.search, tagged)) or tagged[0][0] == "<"


def cleaned(text: str, markup: Markup = "html") -> str:
    data = text[:1] == "b" and _BYTES.fullmatch(text) and _literal(text)
    if isinstance(data, bytes):
        with suppress(UnicodeDecodeError):
            text = data.decode()
    elif "\\n" in text and not _NOT_ESCAPED.search(text):
        text = _LINE_END.sub("\n", text)
    if text[-1:] == "]":
        text = _CUT_SHORT.sub("", text)
    if "<" in text:
        text = _SPELLED_OUT.sub(lambda code: chr(int(code[1], 16)), text)
        if markup == "html" and _HTML.search(text):
            return html_to_text(re.sub(r"(?<=[^>\s])<p>", "\n\n", text))
        text = _SLACK.sub(lambda link: link[2] or link[1], text)
    return unescape(text)


def all_cleaned(texts: Sequence[str], markup: Markup) -> list[str]:
    """Most texts have none of the characters that `cleaned` looks for."""
    return [
        cleaned(t, markup) if "&" in t or "<" in t or "\\" in t or "]" in t or t[:1] == "b" else t
        for t in texts
    ]


MISSING = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n", "<na>", "-", "–", "—"}
_TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "1"), True)
_TRUTHS |= dict.fromkeys(("false", "f", "no", "n", "0"), False)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([,.'’\s])(?:[0-9]{2,3}\1)*[0-9]{3}(?!\1)(?:[.,]([0-9]+))?")
_NUMBER = re.compile(r"([+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:e[+-]?[0-9]+)?)\s*([km万]?)")
_FACTORS = {"": 1, "k": 1e3, "万": 1e4, "m": 1e6}
_IN_DOUBT = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+[0-9]{2}|[0-9][.,][0-9]+[eE][0-9]{2}")
_PROTECTED_ID = re.compile(r"""="(.*)"|'([0-9]+)|x([0-9]{15,})|([0-9]+)\.0+""")
_POSTING_APP = re.compile(
    r"<a href|Twitter (for|Web|Media|Ads|Lite)|.{1,30} for (iPhone|iPad|iOS|Android|Mac)$|TweetDeck"
    r"|(Hootsuite|Buffer|IFTTT|SocialFlow|Sprout Social|Sprinklr|dlvr\.it|Zapier|Echobox)\b"
)


class RoundedIdError(ItemError):
    """An id has lost its last digits, so it could name several posts."""


def is_missing(value: object) -> bool:
    if isinstance(value, str):
        return len(value) < 20 and value.strip().lower() in MISSING
    return value is None or (isinstance(value, float) and value != value)


def is_posting_app(value: object) -> bool:
    return isinstance(value, str) and bool(_POSTING_APP.match(value))


def looks_rounded(text: str) -> bool:
    """A spreadsheet keeps 15 digits of a number, and writes the rest as zeros."""
    return bool(re.fullmatch(r"[0-9]{15}0+", text))


def exact_id(value: object, *, is_cell: bool, are_rounded: bool) -> object:
    """A cell's id loses what was put around it to keep a spreadsheet from rounding it."""
    protected = is_cell and isinstance(value, str) and _PROTECTED_ID.fullmatch(value)
    if protected:
        value = protected[protected.lastindex or 0]
    if isinstance(value, float) and value.is_integer() and value < 2**53:
        return int(value)
    if (
        (isinstance(value, float) and value >= 2**53)
        or (is_cell and isinstance(value, str) and _SCIENTIFIC.fullmatch(value))
        or (are_rounded and looks_rounded(str(value)))
    ):
        raise RoundedIdError(
            f"the ids have been rounded, so links or line numbers stand in. One is {value}."
        )
    return value


def count(text: str) -> object:
    """A count is whole, so its 1.234 and 1,234 are over a thousand."""
    plain = unicodedata.normalize("NFKC", text).lower()
    match = _GROUPED.fullmatch(plain)
    if match:
        whole = plain[: match.start(2)] if match[2] else plain
        return float(f"{re.sub('[^0-9]', '', whole)}.{match[2] or 0}")
    match = _NUMBER.fullmatch(plain)
    if match:
        return float(match[1].replace(",", ".")) * _FACTORS[match[2]]
    return text


def weight(text: str, *, has_decimal_commas: bool) -> object:
    match = _IN_DOUBT.fullmatch(text)
    if not match:
        return count(text)
    if match[1] == "." and not has_decimal_commas:
        return float(text)
    raise ItemError(f"weight {quote(text)} could be a fraction or over a thousand.")


def truth(text: str) -> object:
    return _TRUTHS.get(text.lower(), text)


def vector(text: str) -> object:
    try:
        return [float(number) for number in re.split(r"\s*,\s*|\s+", text.strip("[]{} "))]
    except ValueError:
        return text


def keywords(text: str) -> object:
    if text.startswith('["'):
        return jsontext.parse(text.encode(errors="surrogateescape"))
    words = (part.strip("[]' ") for part in re.split("[,;|]", text))
    return [word for word in words if word]
