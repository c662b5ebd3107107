"""The entry point: it turns every failure that a user can cause into one line and a status."""

import logging
import os
import sys
from importlib import import_module
from typing import NoReturn

import click

from sievestream.cli import flags
from sievestream.cli.display import printable
from sievestream.model.errors import REINSTALL, SievestreamError, UsageError

_COMMANDS = (
    *("demo", "run", "check", "topics", "publish", "collect", "watch", "notify"),
    *("summarize", "inspect", "status", "dead_letters", "reset"),
)
"""The modules of this folder that each have a `command`."""


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="sievestream")
@click.pass_context
def sievestream(context: click.Context) -> None:
    """A live summary of many Kafka streams: the k items that cover the most.

    Most options are also environment variables: --flush-after is SIEVESTREAM_FLUSH_AFTER.
    """
    if context.invoked_subcommand in ("run", "demo"):
        flags.require_unix(f"`{context.invoked_subcommand}`")


for _name in _COMMANDS:
    sievestream.add_command(import_module(f"sievestream.cli.{_name}").command)


def _dispatch() -> int:
    try:
        sievestream.main(prog_name="sievestream", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        return 130
    except SievestreamError as error:
        return _fail(str(error), 2 if isinstance(error, UsageError) else 1)
    except ImportError as error:
        return _fail(f"a package is missing or has the wrong version ({error}). {REINSTALL}", 1)
    except OSError as error:
        return _fail(str(error), 1)
    except Exception as error:
        if type(error).__name__ != "KafkaException":
            raise
        return _fail(f"Kafka: {error.args[0].str()}", 1)
    return 0


def _fail(message: str, status: int) -> int:
    click.echo(f"sievestream: {printable(message)}", err=True)
    return status


def main() -> NoReturn:
    logging.basicConfig(format="%(levelname)s: %(message)s", level=logging.WARNING)
    # Its errors reach us through callbacks. Its log only repeats them, once per attempt.
    logging.getLogger("librdkafka").setLevel(logging.CRITICAL + 1)
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    status = _dispatch()
    if "confluent_kafka" in sys.modules:
        # A client's thread can be blocked on a broker that is away, and must not hold up the exit.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
