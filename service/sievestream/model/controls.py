"""Characters that must not reach a terminal, a page or a link as they are."""

import re

CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
"""Those that a terminal acts on, that end a line, or that turn the text around them backwards,
and the halves of surrogate pairs, which cannot be encoded."""


def escaped_in_json(line: bytes) -> bytes:
    """The same JSON, safe to print. `line` must have no tab or line end between its values."""
    # Looking for one byte is far quicker than the pattern, and a line of vectors is long.
    if line.isascii() and b"\x7f" not in line:
        return line
    return CONTROLS.sub(lambda match: f"\\u{ord(match[0]):04x}", line.decode()).encode()
