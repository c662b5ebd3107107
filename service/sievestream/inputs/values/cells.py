"""Values as spreadsheets and exports write them, turned into the types of an item's fields."""

import re
from collections.abc import Container
from typing import Any

from sievestream.inputs import jsontext
from sievestream.inputs.records import Tell
from sievestream.model.errors import ItemError, quote

_MISSING = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n", "<na>", "-", "–", "—"}
_TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "1"), True)
_TRUTHS |= dict.fromkeys(("false", "f", "no", "n", "0"), False)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([,.'’\s])(?:[0-9]{2,3}\1)*[0-9]{3}(?!\1)(?:[.,]([0-9]+))?")
_NUMBER = re.compile(r"([+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:e[+-]?[0-9]+)?)\s*([km]?)")
_IN_DOUBT = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+[0-9]{2}|[0-9][.,][0-9]+[eE][0-9]{2}")
_DRESSED_ID = re.compile(r"""="(.*)"|'([0-9]+)|x([0-9]{15,})|([0-9]+)\.0+""")
_ID_IN_LINK = re.compile(r"/status(?:es)?/([0-9]+)")


def looks_rounded(text: str) -> bool:
    """A spreadsheet keeps 15 digits of a number, and writes the rest as zeros."""
    return bool(re.fullmatch(r"[0-9]{15}0+", text))


class Cells:
    """Reads the rows of one file or topic."""

    def __init__(self, tell: Tell, verbatim: Container[str] = ("text",)) -> None:
        """`verbatim` are the fields whose text is not trimmed, and never stands for absence."""
        self._verbatim = verbatim
        self.ids_are_rounded = False
        self.has_decimal_commas = False
        self._tell = tell

    def typed(self, row: dict[str, Any]) -> dict[str, Any]:
        item = {f: found for f, value in row.items() if (found := self.cell(f, value)) is not None}
        if "id" in item and (exact := self.exact(item.pop("id"), item.get("url"))) is not None:
            item["id"] = exact
        return item

    def cell(self, field: str, value: object) -> object:
        """None for one that is missing."""
        if not isinstance(value, str) or field in self._verbatim:
            return value
        return None if value.strip().lower() in _MISSING else self._parsed(field, value.strip())

    def _parsed(self, field: str, text: str) -> object:
        if field in ("retweets", "weight"):
            return self._number(field, text.lower())
        if field == "deleted":
            return _TRUTHS.get(text.lower(), text)
        if field == "vector":
            try:
                return [float(number) for number in re.split(r"\s*,\s*|\s+", text.strip("[]{} "))]
            except ValueError:
                return text
        if field == "keywords":
            if text.startswith('["'):
                return jsontext.parse(text.encode(errors="surrogateescape"))
            return [word for part in re.split("[,;|]", text) if (word := part.strip("[]' "))]
        if field == "id" and (match := _DRESSED_ID.fullmatch(text)):
            return match[match.lastindex or 0]
        return text

    def _number(self, field: str, text: str) -> object:
        """A count is whole, so its 1.234 and 1,234 are over a thousand. A weight may not be."""
        if field == "weight" and (match := _IN_DOUBT.fullmatch(text)):
            if match[1] == "." and not self.has_decimal_commas:
                return float(text)
            raise ItemError(f"weight {quote(text)} could be a fraction or over a thousand.")
        if match := _GROUPED.fullmatch(text):
            whole = text[: match.start(2)] if match[2] else text
            return float(f"{re.sub('[^0-9]', '', whole)}.{match[2] or 0}")
        if match := _NUMBER.fullmatch(text):
            return float(match[1].replace(",", ".")) * {"": 1, "k": 1e3, "m": 1e6}[match[2]]
        return text

    def exact(self, value: object, link: object) -> object:
        """Rounded ids would merge different posts, so they are not used."""
        if isinstance(value, float) and value.is_integer() and value < 2**53:
            return int(value)
        is_text = isinstance(value, str) and "id" not in self._verbatim
        rounded = (isinstance(value, float) and value >= 2**53) or (
            is_text and _SCIENTIFIC.fullmatch(str(value))
        )
        if not (rounded or (self.ids_are_rounded and looks_rounded(str(value)))):
            return value
        self._tell(f"the ids have been rounded, so links or line numbers stand in. One is {value}.")
        match = _ID_IN_LINK.search(link) if isinstance(link, str) else None
        return match[1] if match else None
