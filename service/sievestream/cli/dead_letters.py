"""`sievestream dead-letters`."""

import base64
import json
import re
import sys
from collections import Counter
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from sievestream.cli import flags
from sievestream.cli.display import counted, note, printable
from sievestream.model.deployment import Cluster
from sievestream.model.errors import SievestreamError

if TYPE_CHECKING:
    from sievestream.kafka.client.letters import Letter
    from sievestream.kafka.commands.dead_letters import Replay, StoredLetters

_records = partial(counted, one="record")

# Dead letters, counted by their reason.

_MOST_REASONS, _MOST_TOPICS = 100, 20
_OTHER_REASONS, _OTHER_TOPICS = "other reasons", "other topics"
_LONGEST_REASON, _LONGEST_EXAMPLE = 1000, 200
_PARTICULARS = re.compile(
    r"""
    (?<=--topic\ )[\w.-]+
    | [\w.-]+:\d+:\d+                                        # a place
    | (?<![\w'])b?'(?:[^'\\]|\\.)*' | b?"(?:[^"\\]|\\.)*"    # quoted text, but no apostrophe
    | \[.*\] | \{.*\}                                        # a list or an object
    | \b(?:True|False|None|nan|inf)\b
    | (?<![\w-])-?\d(?:[\w:.,+-]*\w)?                        # a number or a time, but not UTF-8
    """,
    re.VERBOSE,
)


def general_form(reason: str) -> str:
    """With `…` for each place, number and quoted value."""
    return _PARTICULARS.sub("…", reason[:_LONGEST_REASON])


@dataclass
class Reason:
    reason: str
    first: str
    last: str
    example_reason: str
    example_value: str | None
    """Both are of the first letter. The value is only its start."""
    count: int = 0
    cut_short: int = 0
    topics: Counter[str] = field(default_factory=Counter)


class Reasons:
    def __init__(self) -> None:
        self._by_form: dict[str, Reason] = {}

    def add(self, letter: "Letter") -> None:
        form = general_form(letter.reason)
        if form not in self._by_form and len(self._by_form) >= _MOST_REASONS:
            form = _OTHER_REASONS
        if form not in self._by_form:
            start = None if letter.value is None else _start_of(letter.value)
            example = letter.reason[:_LONGEST_REASON]
            self._by_form[form] = Reason(form, letter.place, letter.place, example, start)
        reason = self._by_form[form]
        reason.count += 1
        reason.cut_short += letter.cut_short
        reason.last = letter.place
        has_room = letter.topic in reason.topics or len(reason.topics) < _MOST_TOPICS
        reason.topics[letter.topic if has_room else _OTHER_TOPICS] += 1

    def commonest_first(self) -> list[Reason]:
        return sorted(self._by_form.values(), key=lambda reason: -reason.count)


def _start_of(value: bytes) -> str:
    start = value[:_LONGEST_EXAMPLE].decode(errors="backslashreplace")
    return start + ("…" if len(value) > _LONGEST_EXAMPLE else "")


@click.command("dead-letters")
@click.option(
    "--replay",
    metavar="TOPIC",
    help="Send the records to this topic. The letters stay, so a second replay sends them again.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with every letter.")
@flags.of(Cluster)
def command(replay: str | None, as_json: bool, **values: Any) -> None:
    """List the rejected records by reason, or send them to a topic."""
    cluster = flags.read(Cluster, values)

    from sievestream.kafka.client.clients import Clients
    from sievestream.kafka.commands.dead_letters import Replay, StoredLetters

    clients = Clients(cluster).connect()
    letters = StoredLetters(clients)
    if replay is not None:
        _replay(letters, Replay(clients, replay), as_json=as_json)
    elif as_json:
        _print_json(letters)
    else:
        _print_reasons(letters)
    if letters.others:
        note(f"Passed over {_records(letters.others)} on {letters.topic} that no worker wrote.")


def _print_reasons(letters: "StoredLetters") -> None:
    reasons = Reasons()
    for letter in letters:
        reasons.add(letter)
    found = reasons.commonest_first()
    click.echo(f"{_records(sum(one.count for one in found))} rejected, on {letters.topic}")
    for reason in found:
        click.echo(f"\n{_records(reason.count)}: {printable(reason.reason)}")
        details = {
            "topics": ", ".join(f"{topic} ({n:,})" for topic, n in reason.topics.most_common()),
            "first": reason.first,
            "last": reason.last,
            "example": "(a tombstone)" if reason.example_value is None else reason.example_value,
        }
        if reason.example_reason != reason.reason:
            details["its reason"] = reason.example_reason
        if reason.cut_short:
            details["cut short"] = f"{reason.cut_short:,}, which --replay leaves out"
        for name, text in details.items():
            click.echo(f"  {name:10} {printable(text)}")


def _print_json(letters: "StoredLetters") -> None:
    """Each letter is printed as it is read, so that none is kept in memory."""
    reasons, count = Reasons(), 0
    sys.stdout.write(f'{{"topic": {json.dumps(letters.topic)}, "letters": [')
    for count, letter in enumerate(letters, 1):
        reasons.add(letter)
        text = json.dumps(asdict(letter), default=_text_or_base64)
        sys.stdout.write(f", {text}" if count > 1 else text)
    found = json.dumps([vars(reason) for reason in reasons.commonest_first()])
    click.echo(f'], "count": {count}, "reasons": {found}}}')


def _text_or_base64(data: bytes) -> str | dict[str, str]:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(data).decode()}


def _replay(letters: "StoredLetters", replay: "Replay", *, as_json: bool) -> None:
    replay.send(letters)
    topic = replay.topic
    if as_json:
        names = ("topic", "sent", "cut_short", "refused", "redated", "past_retention")
        click.echo(json.dumps({name: getattr(replay, name) for name in names}))
    else:
        sent = f"Sent {_records(replay.sent)} to {topic}."
        left_out = f" Left out {replay.cut_short:,} whose copy is cut short."
        click.echo(sent + left_out if replay.cut_short else sent)
    if replay.redated:
        note(f"{_records(replay.redated)} got the present time: {topic} would not take their own.")
    if replay.past_retention:
        note(
            f"{_records(replay.past_retention)} had a timestamp beyond the retention.ms of "
            f"{topic}, so Kafka may delete them within minutes."
        )
    if replay.refused:
        raise SievestreamError(
            f"{topic} refused {_records(replay.refused)}. The first is {replay.first_refusal}"
        )
