"""`sievestream inspect`."""

from typing import Any

import click

from sievestream.cli import flags
from sievestream.model.deployment import Cluster
from sievestream.model.errors import UsageError
from sievestream.model.options import Files, Reading


@click.command("inspect")
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option("--topic", metavar="T", help="Sample this topic's newest records, in place of files.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each input.")
@flags.of(Reading, Files, Cluster)
def command(files: tuple[str, ...], topic: str | None, as_json: bool, **values: Any) -> None:
    """Show how files or a topic would be read, and the flags that repeat that reading."""
    from sievestream.cli.inspection import of_file, of_topic, report

    if bool(files) == bool(topic):
        raise UsageError("name either some files, or a topic with --topic")
    reading, encoding = flags.read(Reading, values), flags.read(Files, values).encoding
    if topic and encoding:
        raise UsageError("--encoding is for files. Workers read a topic's JSON as UTF-8")
    if topic:
        report.show(of_topic.inspect(topic, reading, flags.read(Cluster, values)), as_json=as_json)
    for path in files:
        for inspection in of_file.inspect(path, reading, encoding):
            report.show(inspection, as_json=as_json)
