"""The live page as one file, with its scripts, its styles and the data that it would ask for."""

import re
from base64 import b64encode
from graphlib import TopologicalSorter
from hashlib import sha256
from importlib.resources import files

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./([\w.-]+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:async function|function|const) ([\w$]+))", re.MULTILINE)
_OWN_FILE = re.compile(r'^ *<(?:link|script) [^>]*(?:href|src)="[^>]*>(?:</script>)?\n', re.M)
_NO_SCRIPT = re.compile(r"<noscript>.*?</noscript>", re.DOTALL)
_STYLES = ("style.css", "places.css", "report.css")
_REPLACED = {"requests.js": "report.js"}
"""The one script that talks to the service, and the one that answers from the file instead."""


def escaped(json: bytes) -> bytes:
    """JSON that can stand in a script element: with no `<`, no text can end the element."""
    return json.replace(b"<", rb"\u003c")


def around_data() -> tuple[bytes, bytes]:
    """What comes before the report's JSON, and what comes after it."""
    script, style = _bundled("main.js"), "".join(map(_read, _STYLES))
    icon = b64encode(_read("icon.svg").encode()).decode()
    policy = (
        f"default-src 'none'; script-src {_hashed(script)}; style-src {_hashed(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    page = _OWN_FILE.sub("", _read("index.html"))
    page = _NO_SCRIPT.sub("<noscript><p>Open this report in a web browser.</p></noscript>", page)
    head, body = page.split("</head>")
    body, end = body.split("</body>")
    before = (
        f'{head}<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<link rel="icon" href="data:image/svg+xml;base64,{icon}">\n'
        f"<style>{style}</style>\n</head>{body}"
        '<script id="report" type="application/json">'
    )
    after = f'</script>\n<script type="module">{script}</script>\n</body>{end}'
    return before.encode(), after.encode()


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
