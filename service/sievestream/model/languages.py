"""The languages that have a list of stop words."""

import re
import unicodedata
from functools import lru_cache

MOSTLY = "-x-mostly"
"""Ends the tag of a language that is only the usual one in a file, as in `es-x-mostly`."""

# X still writes the former codes of Indonesian and Hebrew.
_FORMER = {"in": "id", "iw": "he", "nb": "no"}
# Each code, with its codes of three letters, its name in English, and its own name.
_NAMES = """
af afr afrikaans; ar ara arabic العربية; bg bul bulgarian български; bn ben bengali bangla বাংলা;
br bre breton brezhoneg; ca cat catalan català; cs ces cze czech čeština; da dan danish dansk;
de deu ger german deutsch; el ell gre greek ελληνικά; en eng english; eo epo esperanto;
es spa spanish español castellano; et est estonian eesti; eu eus baq basque euskara;
fa fas per persian farsi فارسی; fi fin finnish suomi; fr fra fre french français;
ga gle irish gaeilge; gl glg galician galego; gu guj gujarati ગુજરાતી; ha hau hausa;
he heb hebrew עברית; hi hin hindi हिन्दी हिंदी; hr hrv croatian hrvatski; hu hun hungarian magyar;
hy hye arm armenian հայերեն; id ind indonesian indonesia; it ita italian italiano;
ja jpn japanese 日本語; ko kor korean 한국어; ku kur kurdish kurdî; la lat latin latina;
lt lit lithuanian lietuvių; lv lav latvian latviešu; mr mar marathi मराठी; ms msa may malay melayu;
nl nld dut dutch flemish nederlands; no nor nob norwegian norsk bokmål; pl pol polish polski;
pt por portuguese português; ro ron rum romanian română; ru rus russian русский;
sk slk slo slovak slovenčina; sl slv slovenian slovene slovenščina; so som somali soomaali;
st sot sotho sesotho; sv swe swedish svenska; sw swa swahili kiswahili; th tha thai ไทย;
tl tgl fil tagalog filipino; tr tur turkish türkçe; uk ukr ukrainian українська; ur urd urdu اردو;
vi vie vietnamese việt; yo yor yoruba; zh zho chi cmn chinese mandarin 中文; zu zul zulu isizulu
"""
_FIRST = re.compile(r"(?:bahasa |tieng )?(.*?)(?:[-_]| ?\(|$)", re.DOTALL)


def folded(name: str) -> str:
    """Español is often typed Espanol."""
    letters = unicodedata.normalize("NFKD", name.strip().casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


_ROWS = [row.split() for row in folded(_NAMES).split(";")]
_CODES = _FORMER | {name: row[0] for row in _ROWS for name in row}


def known() -> list[str]:
    return [row[0] for row in _ROWS]


@lru_cache(256)
def code(tag: str) -> str | None:
    """Of `pt`, `pt-BR`, `por`, `Portuguese` or `Português`. None if there is no such list."""
    match = _FIRST.match(folded(tag)) if len(tag) < 40 else None
    return _CODES.get(match[1]) if match else None
