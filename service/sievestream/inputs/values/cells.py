"""Values as spreadsheets and exports write them, turned into the types of an item's fields.

Text that makes no sense is returned as it is, for the checks in `fields.py` to refuse.
"""

import re
import unicodedata

from sievestream.inputs import jsontext
from sievestream.model.errors import ItemError, quote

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
