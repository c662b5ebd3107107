"""The feeds that an OPML list names."""

import re
from xml.parsers import expat

# Exports often leave the `&` of a URL bare. Escaping it also keeps any entity from expanding.
_BARE_AMPERSAND = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos|#[0-9]+|#x[0-9a-fA-F]+);)")


def addresses(xml: bytes) -> list[str]:
    """`xml` is UTF-8, from its root element on. Raises ValueError if it is not well formed."""
    found: list[str] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        if name == "outline":
            found.extend(v.strip() for key, v in attributes.items() if key.lower() == "xmlurl")

    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler = start
    try:
        parser.Parse(_BARE_AMPERSAND.sub(b"&amp;", xml), True)
    except expat.ExpatError as error:
        raise ValueError(f"it is not well-formed OPML: {expat.ErrorString(error.code)}") from None
    return [address for address in found if address]
