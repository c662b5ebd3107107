"""Text as tools leave it, and as its author wrote it."""

import ast
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache

from sievestream.model.options import Markup
from sievestream.objectives.text.markup import html_to_text, unescape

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
