"""Logs and chat exports. All the data is made up."""

import time
from datetime import datetime
from itertools import chain, repeat

import pytest

from sievestream.inputs.sources import logs
from sievestream.inputs.times import to_seconds
from sievestream.model import limits


def read(text):
    sample = text.splitlines(keepends=True)
    layout = logs.layout_of(sample)
    return [cells for _, cells in logs.rows(layout, sample)]


def at(text):
    return datetime.fromisoformat(f"{text}Z").timestamp()


@pytest.mark.parametrize(
    "start",
    [
        "4/15/24, 20:15 - ",
        "4/15/24, 8:15\u202fPM - ",
        "15/4/2024, 8:15 p.\xa0m. - ",
        "15.04.24, 20:15 - ",
        "15.4.2024 20.15 - ",
        "15-04-2024 20:15 - ",
        "15.04.24, 8:15 nachm. - ",
        "[15/04/2024, 20:15:00] ",
        "\u200e[4/15/24, 8:15:00\u202fPM] ",
        "[15/04/24 20.15.00] ",
        "[2024/4/15 下午8:15:00] ",
        "2024. 4. 15. 오후 8:15 - ",
        "15\u200f/4\u200f/2024، 8:15 م - ",
        "[2024-04-15, 8:15:00 p.m.] ",
    ],
)
def test_a_chat_gives_time_sender_and_text_in_any_locale(start):
    rows = read(f"{start}Quay Notes: Dam opens: at last\r\n{start}+44 7700 900123: Fair ends\r\n")
    assert [(to_seconds(when), *rest) for when, *rest in rows] == [
        (at("2024-04-15T20:15"), "Quay Notes", "Dam opens: at last"),
        (at("2024-04-15T20:15"), "+44 7700 900123", "Fair ends"),
    ]


@pytest.mark.parametrize(
    ("start", "text", "fraction"),
    [
        ("2024-04-15 08:15:03,250 - ", "pump - INFO - valve: open", 0.25),
        ("2024-04-15 08:15:03,250 ", "[main] WARN  org.dam.Pump - valve open", 0.25),
        ("15 Apr 2024 08:15:03,250 ", "ERROR pump: valve open", 0.25),
        ("2024-04-15 08:15:03 ", "INFO: valve open", 0),
        ("2024-04-15 08:15:03 ", "INFO pump: valve open", 0),
        ("2024-04-15 08:15:03 ", "sshd[1]: valve open", 0),
        ("2024-04-15 08:15:03 ", "GET /valve", 0),
        ("2024-04-15 08:15:03 ", "2048 bytes sent", 0),
        ("2024-04-15 08:15:03.5 | ", "INFO | valve open", 0.5),
        ("[2024-04-15 08:15:03] ", "production.ERROR: valve open", 0),
        ("[Mon Apr 15 08:15:03.250000 2024] ", "[core:error] [pid 7] AH1: valve open", 0.25),
        ("Mon Apr 15 08:15:03 UTC 2024 ", "valve open", 0),
        ("2024/04/15 08:15:03 ", "[error] 7#0: *1 valve open", 0),
        ("2024-04-15T10:15:03+02:00 ", "quay kernel: valve open", 0),
        ("2024-04-15 10:15:03.250 CEST ", "[7] LOG:  valve open", 0.25),
        ("[15/Apr/2024:10:15:03 +0200] ", "valve open", 0),
        ("<34>1 2024-04-15T08:15:03.250Z ", "quay pump - ID47 - valve open", 0.25),
        ("Apr 15, 2024 8:15:03 AM ", "org.dam.Pump open", 0),
    ],
)
def test_a_log_gives_time_and_text_and_no_sender(start, text, fraction):
    rows = read(f"{start}{text}\n" * 2)
    expected = (at("2024-04-15T08:15:03") + fraction, text)
    assert [(to_seconds(when), *rest) for when, *rest in rows] == [expected] * 2


@pytest.mark.parametrize(
    "line",
    [
        "2024-04-15 08:15:03,Dam opens,4",
        "2024-04-15 08:15:03,250,Dam opens",
        "2024-04-15 08:15:03, quay, Dam opens",
        "2024-04-15 08:15:03 +0000,Dam opens",
        "2024-04-15 08:15:03 UTC,Dam opens",
        "4/15/2024 8:15 PM,Dam opens",
        "2024-04-15,08:15,Dam opens",
        "2024-04-15\t08:15\tDam opens",
        "2024-04-15T08:15:03Z\tDam opens",
        "2024-04-15 08:15;Dam opens",
        '"2024-04-15 08:15","Dam opens"',
        "Mon Apr 15 08:15:03 +0000 2024,Dam opens",
        "Dam opens around 10:30 today",
        "Chapter 3 10:30 and after",
        "05/04 10:30 Dam opens",
        "",
    ],
)
def test_tables_and_prose_have_no_layout(line):
    assert logs.layout_of([f"{line}\n"] * 3) is None


def test_irc_keeps_messages_and_leaves_out_joins():
    joins = "[2024-04-15 08:14] *** moor has joined #village\n" * 2
    assert read(joins + "[2024-04-15 08:15] <@quay> moor: dam opens\n") == [
        ["2024-04-15 08:15", "quay", "moor: dam opens"]
    ]


def test_notices_and_placeholders_are_left_out_but_captions_stay():
    texts = [
        "quay created this group\nwith two lines",
        "Village: \u200eMessages are encrypted.",
        "quay: <Medien ausgeschlossen>",
        "quay: \u200eimage omitted",
        "moor: IMG-20240415-WA0001.jpg (file attached)\nThe new dam",
        "~\u202foven: Fair ends\n\nsee you around 10:30 then",
    ]
    assert [row[1:] for row in read("".join(f"4/15/24, 08:15 - {text}\n" for text in texts))] == [
        ["moor", "The new dam"],
        ["oven", "Fair ends\n\nsee you around 10:30 then"],
    ]


def test_a_trace_continues_its_record_and_lines_keep_their_numbers():
    sample = ["2024-04-15 08:15 failed\n", *["  at pump\n"] * 50, "2024-04-15 08:16 mended"]
    assert list(logs.rows(logs.layout_of(sample), sample)) == [
        (1, ["2024-04-15 08:15", "failed" + "\n  at pump" * 50]),
        (52, ["2024-04-15 08:16", "mended"]),
    ]


def test_a_logs_lines_before_the_first_time_are_kept():
    assert read("Pump 2 starts\n" + "2024-04-15 08:15 open\n" * 2)[0] == ["", "Pump 2 starts"]


def test_a_time_with_no_year_is_the_latest_that_has_passed(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: at("2025-01-03T00:00"))
    sample = ["Dec 31 23:59:00 quay kernel: shut\n", "Jan  1 00:01:00 quay kernel: open\n"]
    layout = logs.layout_of(sample)
    assert "2024" in layout.note
    assert [(to_seconds(when), text) for _, (when, text) in logs.rows(layout, sample)] == [
        (at("2024-12-31T23:59"), "quay kernel: shut"),
        (at("2025-01-01T00:01"), "quay kernel: open"),
    ]


def test_an_endless_record_is_cut_beyond_the_limit_and_the_next_is_read():
    line = "4/15/24, 08:15 - quay: Dam opens\n"
    endless = chain([line], repeat(" " * 2**20 + "\n", 50), [line])
    (_, large), (_, after) = logs.rows(logs.layout_of([line]), endless)
    assert (len(large), len(large[-1])) == (3, limits.RECORD_BYTES + 1)
    assert after[1:] == ["quay", "Dam opens"]
