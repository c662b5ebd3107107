"""The command that gives the stories of the files that `summarize` was just given."""

import os
import shlex
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import click
from click.core import ParameterSource

from sievestream.model.options import Method

_NOT_FOR_STORIES = {"objective", "plain", *Method.model_fields}


def advice(context: click.Context, files: Sequence[str]) -> str:
    """Two lines, of which the second can be pasted into a shell."""
    paths = [f"./{name}" if name.startswith("-") and name != "-" else name for name in files]
    command = " ".join(map(_quoted, [*_program(), "summarize", *paths, *_flags(context)]))
    unset = [
        f"{option.envvar}= "
        for option in context.command.params
        if option.name in _NOT_FOR_STORIES - {"objective"}
        and context.get_parameter_source(option.name) is ParameterSource.ENVIRONMENT
    ]
    is_piped = any(name == "-" or not Path(name).is_file() for name in files)
    verb = "pipe the same posts into" if is_piped else "run"
    return f"For the stories, {verb}:\n  {''.join(unset)}{command} --objective stories"


def _program() -> list[str]:
    """As it was called, since it may not be on the user's PATH."""
    called = sys.argv[0]
    if Path(called).name != "sievestream":
        return [sys.executable, "-m", "sievestream"]
    return ["sievestream" if shutil.which("sievestream") == called else called]


def _flags(context: click.Context) -> Iterator[str]:
    for option in context.command.params:
        name = option.name or ""
        is_typed = context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        if not (is_typed and isinstance(option, click.Option)) or name in _NOT_FOR_STORIES:
            continue
        value = context.params[name]
        if option.is_flag:
            yield option.opts[0] if value else option.secondary_opts[0]
        else:
            for one in value if option.multiple else [value]:
                yield from (option.opts[0], one)


def _quoted(word: str) -> str:
    """What a terminal would act on, or could not show, is spelled as its bytes."""
    if word.isprintable():
        return shlex.quote(word)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"
