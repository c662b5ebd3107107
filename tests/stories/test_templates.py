"""Which lines of a log are one message, and how bad each is. All are made up."""

import json
from random import Random
from string import Formatter, ascii_lowercase

import pytest

from sievestream.model.item import Item
from sievestream.model.severity import severity
from sievestream.stories.templates import Templates

FEW = ["mara", "piet", "oona"]
MANY = [*FEW, "ahmed", "lin", "tomas", "vera", "yusuf", "ida", "noor", "kofi", "sven"]


def lines(message, count, seed=0, **given):
    draw = Random(seed)
    blanks = {
        "n": lambda: draw.randrange(100_000),
        "size": lambda: draw.randrange(600),
        "small": lambda: draw.randint(1, 5),
        "few": lambda: draw.choice(FEW),
        "many": lambda: draw.choice(MANY),
        "any": lambda: "".join(draw.choices(ascii_lowercase, k=6)) + "x",
        "browser": lambda: draw.choice(["curl/8.4", "Mozilla/5.0 (X11; Linux)", "Crawler"]),
    }

    def line():
        return "".join(
            text + (str(given[name] if name in given else blanks[name]()) if name else "")
            for text, name, _, _ in Formatter().parse(message)
        )

    return [line() for _ in range(count)]


def items(texts):
    return [Item(str(n), "host", 0, text=text) for n, text in enumerate(texts)]


def learnt(*kinds):
    templates = Templates()
    templates.learn(items([text for kind in kinds for text in kind]))
    return templates


def numbers(templates, texts):
    return set(map(templates.number, items(texts)))


def assert_one_template_each(kinds):
    templates = learnt(*kinds)
    assert [numbers(templates, kind) for kind in kinds] == [{n} for n in range(len(kinds))]


@pytest.mark.parametrize(
    "outcomes",
    [["finished", "failed", "postponed"], ["green", "red"], ["WHOLE", "PARTIAL"]],
    ids="-".join,
)
@pytest.mark.parametrize(
    "message",
    [
        "{it} export {n} on node{small}",
        "Export {n} for {few} {it}",
        "[worker-{small}] export {n} {it}, attempt {small}",
        "user={many} host={few} outcome={it} ms={size}",
        '{{"user": "{any}", "export": {n}, "end": "{it}", "host": "{any}"}}',
        "{few} cron[{n}]: export {it}",
        "{many} export {it} in {size} ms",
    ],
)
def test_an_outcome_splits_a_message_and_names_and_counters_do_not(message, outcomes):
    counts = zip(outcomes, [200, 60, 3], strict=False)
    assert_one_template_each([lines(message, count, count, it=it) for it, count in counts])


def test_many_outcomes_in_one_place_are_not_taken_for_names():
    steps = "created paid packed shipped held delivered returned refunded cancelled queued"
    assert_one_template_each([lines("Parcel {n} {it} at dock 4", 9, it=it) for it in steps.split()])


@pytest.mark.parametrize(
    "message",
    [
        '10.1.1.{size} - {few} [03/May/2021:10:00:00 +0000] "GET /a?q={any} HTTP/2" {it} {size} '
        '"-" "{browser}"',
        "POST /cart/{n} {it} {size} ms",
        "| {it} | {size}ms | GET /cart/{n}",
        "path=/cart/{n} status={it} size={small}",
        '{{"bytes": {size}, "status": {it}}}',
        "upstream {n} answered {it} in {size} ms",
    ],
)
def test_a_status_splits_a_message_and_a_size_does_not(message):
    kinds = [(200, 200), (503, 40), (404, 2)]
    assert_one_template_each([lines(message, count, it=it) for it, count in kinds])


@pytest.mark.parametrize("message", ["Child {n} exited with {it}", "step {n} rc={it} try {small}"])
def test_an_exit_code_splits_a_message(message):
    assert_one_template_each([lines(message, 30, it=code) for code in (0, 1, 137)])


@pytest.mark.parametrize(
    "message",
    [
        "Van {n} left for post code {n}",
        "Search {n} returned {small} new rows",
        "ERROR [{small}] Import {n} broke",
        "Pool {n} runs with {size} open files",
    ],
)
def test_a_number_that_only_looks_like_a_code_splits_nothing(message):
    assert_one_template_each([lines(message, 100)])


@pytest.mark.parametrize("in_json", [False, True])
@pytest.mark.parametrize(
    ("start", "frame", "end"),
    [
        ("ERROR Import {n} broke\nbooks.io.{it}: row {n}", "\n\tat a.{any}.go(A.java:{n})", ""),
        ("{it}: row {n}", "\n    at {any} (/srv/a.js:{n}:1)", ""),
        ("System.{it}: row {n}\r", "\n   at A.{any}(Int32 n) in C:\\a.cs:line {n}\r", ""),
        ("panic: {it}\n\ngoroutine {n} [running]:", "\nmain.{any}(0x1)\n\t/a.go:{n} +0x1d", ""),
        ("ERROR {n} {it}", " at a.{any}.go(A.java:{n})", ""),
        (
            "Traceback (most recent call last):",
            '\n  File "/srv/a.py", line {n}, in {any}\n    {any}()',
            "\nbooks.{it}: row {n}",
        ),
    ],
    ids=["java", "js", "dotnet", "go", "one-line", "python"],
)
def test_a_trace_is_told_by_its_exception_and_not_by_its_depth(start, frame, end, in_json):
    kinds = [
        [lines(start + frame * depth + end, 1, depth, it=it)[0] for depth in (1, 2, 3, 9, 80)]
        for it in ["ReadTimeout", *(f"{name.title()}Error" for name in MANY)]
    ]
    if in_json:
        kinds = [[json.dumps({"level": "error", "trace": t}) for t in kind] for kind in kinds]
    assert_one_template_each(kinds)


def test_a_line_outside_the_sample_may_have_a_new_name_but_not_a_new_outcome():
    templates = learnt(lines("Key of user mara renewed in {size} ms", 50))
    assert numbers(templates, ["Key of user zeno renewed in 7 ms"]) == {0}
    assert numbers(templates, ["Key of user mara revoked in 7 ms", "Fan 2 is slow", ""]) == {-1}


def test_a_line_seen_once_has_a_template_unless_it_has_no_words():
    templates = learnt(lines("INFO Tick {n}", 99), ["Battery swollen"], ["12:00 -- 7"])
    assert numbers(templates, ["Battery swollen"]) == {1}
    assert numbers(templates, ["12:00 -- 7"]) == {-1}


def test_numbers_depend_only_on_the_last_sample():
    sample = lines("Door {n} opened by {many}", 40) + lines("Door {n} jammed", 9)
    others = lines("Lift {n} called from {any}", 40)
    used = learnt(others)
    numbers(used, sample)
    used.learn(items(sample))
    asked = items(sample + others)
    assert list(map(used.number, asked)) == list(map(learnt(sample).number, asked))


def test_the_end_of_a_huge_line_is_read():
    filler = "chunk 7 " * 50_000
    assert_one_template_each([lines(f"INFO {filler}{it}", 1) for it in ("stored", "dropped")])


@pytest.mark.parametrize(
    "texts",
    [
        [],
        ["N/A"] * 200 + lines("Staff were {any} and {any}", 30),
        lines("Where is my parcel {n}", 100) + lines("Parcel {n} came wet", 100),
        lines("RT @desk: 12 ferries stay in port https://t.co/{any}", 200),
        lines("12 ferries stay in port https://wire.example/{n}", 200),
        lines("Tide at {many} is {size} cm", 900) + lines("{any} {any} {any} {any}", 150),
    ],
    ids=["nothing", "survey", "tickets", "retweets", "headline", "bot among people"],
)
def test_what_people_write_is_no_log(texts):
    templates = learnt(texts)
    assert not templates.is_log
    assert numbers(templates, texts) <= {-1}


SEVERITIES = {
    "error": [
        "ERROR Ledger is out of step",
        "[pool-2] FATAL books.Main - stopping",
        "ERROR:root:Ledger is out of step",
        'msg="INFO page missing" level=error',
        '{"level": 50, "msg": "out of step"}',
        "[core:error] [pid 7] out of step",
        "box sshd[7]: error: out of step",
        "E0102 15:04:05.1 7 sync.go:9] out of step",
        "fail: Books.Import[0] out of step",
        "java.io.IOException: pipe",
        "INFO retrying\nTraceback (most recent call last):\n  File",
        'INFO: 10.0.0.1:5 - "GET /a HTTP/1.1" 502',
        "GET /a 503 12 ms",
        "Export 7 failed",
        "Could not open the ledger",
        "Child 7 exited with code 1",
    ],
    "warning": [
        "WARN Export failed, retrying",
        "[warn] nearly full",
        "W0102 15:04:05.1 7 sync.go:9] slow",
        "a.py:3: DeprecationWarning: use b",
        "Warning: nearly full",
    ],
    None: [
        "",
        "INFO 0 errors",
        "INFO Export 7 failed",
        "level=info msg=ERROR",
        "Done with no errors and 0 warnings",
        "passed=9 failed=0 error=null",
        '"GET /error.html HTTP/1.1" 200 503',
        '"GET /a?q=error HTTP/1.1" 404 12',
        "GET /a took 500 ms",
        "Imported with 500 rows",
        "Child 7 exited with code 0",
    ],
}


@pytest.mark.parametrize(("text", "it"), [(t, it) for it, ts in SEVERITIES.items() for t in ts])
def test_a_lines_severity_is_its_level_or_else_what_it_says(text, it):
    assert severity(text) == it
