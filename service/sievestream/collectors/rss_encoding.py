"""Which encoding a feed is in. A bad byte costs one character, and not the whole feed."""

import codecs
import re

import feedparser

_CHARSET = re.compile(r"""charset\s*=\s*["']?([\w.:-]+)""", re.IGNORECASE)
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)""")
# What servers call by the first name is usually the second, which has more characters.
_SUPERSETS = {"gb2312": "gb18030", "gbk": "gb18030", "euc-kr": "cp949"}


def to_utf8(body: bytes, content_type: str) -> bytes:
    for encoding in _candidates(body, content_type):
        try:
            text = body.decode(_SUPERSETS.get(encoding.lower(), encoding), "replace")
        except (LookupError, ValueError):
            continue
        bad = text.count("\ufffd")
        beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
        if beyond_ascii and 2 * bad <= beyond_ascii and "<" in text:
            return text.encode(errors="replace")
    # feedparser takes the first encoding that fits every byte, and knows the rare ones.
    xml: bytes = feedparser.encodings.convert_to_utf8({"content-type": content_type}, body, {})
    return xml


def _candidates(body: bytes, content_type: str) -> list[str]:
    """UTF-8 comes before what is declared, since other encodings seldom pass for it."""
    if b"\0" in body[:4] or body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return []
    declared = [name.decode() for name in _DECLARED.findall(body[:1_000])]
    return ["utf-8", *_CHARSET.findall(content_type), *declared]
