"""Text that is safe to print, notes on standard error, and the console."""

import shutil
import sys
from typing import TYPE_CHECKING

import click

from sievestream.model.controls import CONTROLS

if TYPE_CHECKING:
    from rich.console import Console

_PIPE = (120, 24)
"""The columns and lines of a pipe, unless COLUMNS is set."""


def printable(text: str) -> str:
    """On one line, with no character that a terminal would act on."""
    return CONTROLS.sub("\ufffd", " ".join(text.split()))


def note(message: str) -> None:
    click.echo(printable(message), err=True)


def console() -> "Console":
    from rich.console import Console

    width = None if sys.stdout.isatty() else shutil.get_terminal_size(_PIPE).columns
    return Console(width=width, highlight=False)
