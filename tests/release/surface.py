"""What the product offers, as plain data: record.py stores it, and the tests compare with that."""

import inspect
import re

import click
from prometheus_client.parser import text_string_to_metric_families

import sievestream
from sievestream.cli.main import sievestream as entry_point


def command(name):
    """By its name on the command line, such as `collect rss`."""
    found = entry_point
    for word in name.split():
        found = found.commands[word]
    return found


def flags(name):
    """Each flag of a command, with its stated default and its environment variable."""
    context, found = click.Context(command(name)), {}
    for option in command(name).params:
        if record := option.get_help_record(context):
            default = re.search(r"\[default: ([^];]+)", record[1])
            for flag in option.opts:
                spelling = "/".join([flag, *option.secondary_opts])
                found[spelling] = [default and default[1], option.envvar]
    return found


def commands():
    names = list(entry_point.commands)
    for group in entry_point.commands:
        names += [f"{group} {name}" for name in getattr(command(group), "commands", ())]
    return {name: flags(name) for name in names}


def parameters(function):
    """Each one's name, how it may be passed, and its default."""
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def library():
    """The parameters of the public callables. A Summary is read, never built, by its users."""
    found = {name: getattr(sievestream, name) for name in ("Item", "Summarizer", "r_squared")}
    for name, method in inspect.getmembers(sievestream.Summarizer, callable):
        if not name.startswith("_"):
            found[f"Summarizer.{name}"] = method
    found["Summary.to_pandas"] = sievestream.Summary.to_pandas
    return {name: parameters(function) for name, function in found.items()}


def metrics(node):
    """Each sample's type, and then its labels."""
    return {
        sample.name: [family.type, *sample.labels]
        for family in text_string_to_metric_families(node.get("/metrics")[1])
        for sample in family.samples
        if sample.name.startswith("sievestream_")
    }
