"""The live page as one file, with its scripts, its styles and the data that it would ask for."""

import re
from base64 import b64encode
from collections.abc import Sequence
from graphlib import TopologicalSorter
from hashlib import sha256
from html import escape
from importlib.resources import files

from sievestream.model.summary import Pick, Summary, iso

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./([\w.-]+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:async function|function|const) ([\w$]+))", re.MULTILINE)
_OWN_FILE = re.compile(r'^ *<(?:link|script) [^>]*(?:href|src)="[^>]*>(?:</script>)?\n', re.M)
_NO_SCRIPT = re.compile(r"<noscript>.*?</noscript>", re.DOTALL)
_STYLE = re.compile(r'<link rel="stylesheet" [^>]*href="page/([^"]+)"')
_CONTROLS = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
"""Invisible characters, direction overrides, and what cannot be encoded."""
_LONGEST_EXAMPLE = 400
_REPLACED = {"requests.js": "report.js"}
"""The one script that talks to the service, and the one that answers from the file instead."""


def escaped(json: bytes) -> bytes:
    """JSON that can stand in a script element: with no `<`, no text can end the element."""
    return json.replace(b"<", rb"\u003c")


def filled(title: str, notes: Sequence[str], html: bytes, data: bytes) -> bytes:
    """The file. `data` is the JSON for its scripts, and `html` is shown when scripts are off."""
    page = _read("index.html")
    script = _bundled("main.js")
    style = "".join(map(_read, [*_STYLE.findall(page), "report.css"]))
    icon = b64encode(_read("icon.svg").encode()).decode()
    policy = (
        f"default-src 'none'; script-src {_hashed(script)}; style-src {_hashed(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    about = "".join(f'<p class="about">{_as_text(note)}</p>' for note in notes)
    replacements = {
        "<title>sievestream</title>": f"<title>{_as_text(title)}</title>",
        "</head>": (
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
            f'<link rel="icon" href="data:image/svg+xml;base64,{icon}">\n'
            f"<style>{style}</style>\n</head>"
        ),
        "<body>": '<body class="report">',
        "<h1>sievestream</h1>": f"<h1>{_as_text(title)}</h1>",
        "</header>": f"{about}</header>",
        "<noscript></noscript>": f"<noscript>{html.decode()}</noscript>",
        "</body>": (
            f'<script id="report" type="application/json">{data.decode()}</script>\n'
            f'<script type="module">{script}</script>\n</body>'
        ),
    }
    page = _NO_SCRIPT.sub("<noscript></noscript>", _OWN_FILE.sub("", page))
    # In one pass, so that nothing that was put in is searched.
    places = "|".join(map(re.escape, replacements))
    return re.sub(places, lambda found: replacements[found[0]], page).encode()


def without_scripts(summary: Summary, *, is_dated: bool) -> bytes:
    """A summary as a plain table: its stories by size and everything else, or its items."""
    names = [] if summary.group is None else [summary.group]
    if summary.window and is_dated:
        names.append(f"{iso(summary.window.start)} to {iso(summary.window.end)}")
    if summary.objective == "stories":
        head = ["Story", "Posts", "Share"]
        picks = sorted(summary.items, key=lambda pick: -(pick.posts or 0))
        counts = [(pick.label or "Story", _example(pick), pick.posts or 0) for pick in picks]
        counts.append(("Everything else", "", (summary.posts or 0) - sum(c for *_, c in counts)))
        rows = [
            f"<td><b>{_as_text(label)}</b>{example}<td>{posts:,}"
            f"<td>{posts / (summary.posts or 1):.1%}"
            for label, example, posts in counts
        ]
    else:
        head, rows = ["Item"], [f"<td>{_example(pick)}" for pick in summary.items]
    return (
        f'<section class="card"><h2>{_as_text(" · ".join(names) or "The summary")}</h2><table>'
        f"<tr><th>{'<th>'.join(head)}<tr>{'<tr>'.join(rows)}</table></section>\n"
    ).encode()


def _example(pick: Pick) -> str:
    text = pick.text or " ".join(pick.keywords) or pick.id
    if len(text) > _LONGEST_EXAMPLE:
        text = f"{text[:_LONGEST_EXAMPLE]}…"
    return f'<p dir="auto" lang="{escape(pick.lang or "")}">{_as_text(text)}</p>'


def _as_text(text: str) -> str:
    return escape(_CONTROLS.sub("\ufffd", text))


def _read(name: str) -> str:
    return (files("sievestream.web") / "page" / name).read_text(encoding="utf-8")


def _hashed(text: str) -> str:
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"


def _bundled(main: str) -> str:
    """A module and all that it imports as one script. Each keeps a scope of its own."""
    sources, imports, unread = dict[str, str](), dict[str, list[str]](), [main]
    while unread:
        if (name := unread.pop()) not in sources:
            sources[name] = _read(_REPLACED.get(name, name))
            imports[name] = [module for _, module in _IMPORT.findall(sources[name])]
            unread += imports[name]
    order = TopologicalSorter(imports).static_order()
    return "\nconst modules = {};\n" + "".join(_scoped(name, sources[name]) for name in order)


def _scoped(name: str, source: str) -> str:
    def lookup(found: re.Match[str]) -> str:
        return f'const {found[1].replace(" as ", ": ")} = modules["{found[2]}"];'

    exported = ", ".join(export for _, export in _EXPORT.findall(source))
    body = _EXPORT.sub(r"\1", _IMPORT.sub(lookup, source))
    return f'modules["{name}"] = (() => {{\n{body}return {{ {exported} }};\n}})();\n'
