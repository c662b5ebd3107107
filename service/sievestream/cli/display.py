"""Text that is safe to print, notes on standard error, and the console."""

import os
import shlex
import shutil
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

from sievestream.model.controls import CONTROLS

if TYPE_CHECKING:
    from rich.console import Console


def printable(text: str) -> str:
    """On one line, with no character that a terminal would act on."""
    return CONTROLS.sub("\ufffd", " ".join(text.split()))


def cut(text: str, length: int) -> str:
    text = printable(text)
    return text if len(text) <= length else text[:length] + "…"


def counted(count: int, one: str, many: str = "") -> str:
    noun = one if count == 1 else many or f"{one}s"
    return f"{count:,} {noun}"


def for_shell(words: Iterable[str]) -> str:
    """A word that a terminal would act on is spelled as bytes, in the `$'…'` of bash and zsh."""

    def as_bytes(word: str) -> str:
        return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"

    return " ".join(as_bytes(one) if CONTROLS.search(one) else shlex.quote(one) for one in words)


def note(message: str) -> None:
    click.echo(printable(message), err=True)


def page_width() -> int:
    """What COLUMNS says, or else the terminal's, which may be resized at any time."""
    return shutil.get_terminal_size(fallback=(120, 24)).columns


def console() -> "Console":
    from rich.console import Console

    return Console(width=None if sys.stdout.isatty() else page_width(), highlight=False)
