"""Keeping users' text from acting on a terminal."""

import re

import click

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """On one line, with no control characters."""
    return _CONTROLS.sub("\ufffd", " ".join(text.split()))


def note(message: str) -> None:
    click.echo(printable(message), err=True)
