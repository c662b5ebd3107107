"""Flags and environment variables, made from the fields of the settings models."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import click

from sievestream.model.errors import UsageError
from sievestream.model.options import DURATION, Method, OptionGroup, Options, Reading, flag

CommandT = TypeVar("CommandT", bound=Callable[..., Any])
GroupT = TypeVar("GroupT", bound=OptionGroup)

_PLACEHOLDERS = {"link": "LABEL=URL", "embed": "MODEL", "group_by": "NAME", "bandwidth": "X"}
_REPEATED = {"chosen": "FILE", "board": "NAME=WORDS", "if_new": "OPTION=VALUE", "exclude": "GLOB"}

as_json = click.option("--json", "as_json", is_flag=True, help="Print summaries as JSON Lines.")


class OtherAlgorithmsLast(click.Command):
    """A command whose help lists the flags of `Method` under a heading of their own, last."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        usual: list[tuple[str, str]] = []
        others: list[tuple[str, str]] = []
        for option in self.get_params(ctx):
            record = option.get_help_record(ctx)
            if record and option.name in Method.model_fields:
                others.append(record)
            elif record:
                usual.append(record)
        for heading, records in (("Options", usual), ("Other algorithms", others)):
            with formatter.section(heading):
                formatter.write_dl(records)


class _Boards(click.types.StringParamType):
    """A board's words may have spaces, at which click would split the variable."""

    envvar_list_splitter = ";"


def variable(field: str) -> str:
    return f"SIEVESTREAM_{field.upper()}"


def log_level(default: str) -> Callable[[CommandT], CommandT]:
    return click.option(
        "--log-level",
        type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
        default=default,
        show_default=True,
        envvar=variable("log_level"),
        help="The least serious messages to show.",
    )


def of(*models: type[OptionGroup]) -> Callable[[CommandT], CommandT]:
    """Values reach the command as text, and as None when not given: the model checks them."""

    def decorate(command: CommandT) -> CommandT:
        for model in reversed(models):
            names = sorted(model.model_fields, key=lambda name: name in Reading.model_fields)
            for name in reversed(names):
                command = _option(model, name)(command)
        return command

    return decorate


def _option(model: type[OptionGroup], name: str) -> Callable[[CommandT], CommandT]:
    field = model.model_fields[name]
    shared: dict[str, Any] = {"envvar": variable(name), "default": None, "help": field.description}
    if field.annotation is bool:
        return click.option(f"{flag(name)}/{flag('no_' + name)}", name, **shared)
    if field.default == ():
        shared["type"] = _Boards() if name == "board" else str
        metavar = _REPEATED.get(name, "NAME=PATH")
        return click.option(flag(name), name, metavar=metavar, multiple=True, **shared)
    if field.default is not None:
        shared["help"] += f" [default: {model.model_construct().spelled(name)}]"
    numbers: dict[object, str] = {int: "N", float: "X"}
    kind = "DURATION" if DURATION in field.metadata else numbers.get(field.annotation, name.upper())
    return click.option(flag(name), name, metavar=_PLACEHOLDERS.get(name, kind), **shared)


def read(model: type[GroupT], values: Mapping[str, Any]) -> GroupT:
    given = {name: values[name] for name in model.model_fields if values[name] not in (None, ())}
    if "chosen" in given:
        given["chosen"] = [one for path in given["chosen"] for one in _ids_in(path)]
    return model.checked(given, flags=True)


def typed(values: Mapping[str, Any]) -> list[str]:
    """The words of a command line that gives these values, where None is not given."""
    words = []
    for name, value in values.items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        elif value is not None:
            for one in [value] if isinstance(value, str) else value:
                words += [flag(name), one]
    return words


def _ids_in(path: str) -> list[str]:
    try:
        lines = Path(path).read_text("utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        raise UsageError(f"--chosen {path} cannot be read as UTF-8 text: {error}") from None
    return [line.strip() for line in lines if line.strip()]


def warn_of_caveat(options: Options) -> None:
    if options.caveat:
        click.echo(f"WARNING: {options.caveat}", err=True)


def require_unix(what: str) -> None:
    if sys.platform == "win32":
        raise UsageError(f"{what} needs Unix signals. On Windows, use WSL or `docker compose up`")
