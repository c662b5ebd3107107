"""An item's single fields: checked, and parsed from what spreadsheets and exports write."""

import ast
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import lru_cache
from numbers import Integral, Real

import numpy as np

from sievestream.inputs import jsontext
from sievestream.model import limits
from sievestream.model.errors import ItemError, Option, Remark, quote
from sievestream.model.options import Markup
from sievestream.objectives.text.markup import html_to_text, unescape

# Checks. Each returns the value as an `Item` holds it.


class Seconds(float):
    """A time that has been parsed already, as seconds since the Unix epoch."""


def text(name: str, value: object) -> str:
    if isinstance(value, ItemError):
        raise value  # It stands for a post or a cell that could not be read.
    if not isinstance(value, str):
        raise ItemError(f"{name} is {quote(value)}, not text.")
    if not value.isascii():
        try:
            value.encode()
        except UnicodeEncodeError:
            raise ItemError(f"{name} holds a lone surrogate, which is not Unicode text.") from None
    if len(value) > limits.RECORD_BYTES:
        raise ItemError(f"{name} is longer than the limit of {limits.RECORD_BYTES:,} characters.")
    return str(value)


def label(name: str, value: object) -> str:
    """An id or a source: text or an integer, kept as text."""
    if not isinstance(value, str):
        if isinstance(value, bool) or not isinstance(value, Integral) or abs(int(value)) > 2**256:
            raise ItemError(f"{name} is {quote(value)}, not text or an integer.")
        return str(value)
    if not 0 < len(value) <= limits.ID_LENGTH:
        raise ItemError(f"{name} has {len(value):,} characters, not 1 to {limits.ID_LENGTH}.")
    return text(name, value)


def group(value: object) -> str | None:
    """A table's 3.0 is 3, and its NaN or empty cell is no value."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating | Decimal):
        return None if value != value else str(value).removesuffix(".0")
    if isinstance(value, date):
        return value.isoformat()
    if value is None or (isinstance(value, str) and not value):
        return None
    try:
        return label("", value)
    except ItemError as error:
        raise ItemError(Remark("the value of ", Option("group_by"), error)) from None


def truth(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ItemError(f"{name} is {quote(value)}, not true or false.")
    return bool(value)


def amount(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | Real | Decimal):
        raise ItemError(f"{name} is {quote(value)}, not a number.")
    if value != value or value < 0 or not value <= limits.WEIGHT:
        raise ItemError(f"{name} is {quote(value)}, not a number from 0 to {limits.WEIGHT:g}.")
    return float(value)


def keywords(value: object) -> tuple[str, ...]:
    if not isinstance(value, list | tuple):
        raise ItemError(f"keywords is {quote(value)}, not a list of words.")
    if len(value) > limits.KEYWORDS:
        raise ItemError(f"it has {len(value):,} keywords, and the limit is {limits.KEYWORDS:,}.")
    with suppress(TypeError, UnicodeEncodeError):
        if len("".join(value).encode()) <= limits.RECORD_BYTES and {*map(type, value)} <= {str}:
            return tuple(dict.fromkeys(value))
    return tuple(dict.fromkeys(text("a keyword", word) for word in value))


def vector(value: object) -> bytes:
    if isinstance(value, np.ndarray):
        numeric = value.ndim == 1 and value.dtype.kind in "fiu"
    else:
        kinds = set(map(type, value)) if isinstance(value, list | tuple) else set()
        numeric = bool not in kinds and all(issubclass(kind, Real) for kind in kinds)
    if not numeric or not isinstance(value, list | tuple | np.ndarray):
        raise ItemError(f"vector is {quote(value)}, not a list of numbers.")
    if not 0 < len(value) <= limits.DIMENSIONS:
        raise ItemError(f"vector has {len(value):,} numbers, not 1 to {limits.DIMENSIONS:,}.")
    try:
        numbers = np.asarray(value, "<f8")
    except OverflowError:
        numbers = np.array([np.inf])
    if not np.abs(numbers).max() <= limits.COORDINATE:
        raise ItemError(f"vector holds a number that is not finite or over {limits.COORDINATE:g}.")
    return numbers.tobytes()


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


# Values as people write them. Text that makes no sense is left as it is, for a check to refuse.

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


def parse_count(text: str) -> object:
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


def parse_weight(text: str, *, has_decimal_commas: bool) -> object:
    match = _IN_DOUBT.fullmatch(text)
    if not match:
        return parse_count(text)
    if match[1] == "." and not has_decimal_commas:
        return float(text)
    raise ItemError(f"weight {quote(text)} could be a fraction or over a thousand.")


def parse_truth(text: str) -> object:
    return _TRUTHS.get(text.lower(), text)


def parse_vector(text: str) -> object:
    try:
        return [float(number) for number in re.split(r"\s*,\s*|\s+", text.strip("[]{} "))]
    except ValueError:
        return text


def parse_keywords(text: str) -> object:
    if text.startswith('["'):
        return jsontext.parse(text.encode(errors="surrogateescape"))
    words = (part.strip("[]' ") for part in re.split("[,;|]", text))
    return [word for word in words if word]
