"""Reads how bad a log's line is, from its level, its status, its stack trace or its words."""

import re
from http import HTTPStatus
from typing import Literal

Severity = Literal["error", "warning"]

_CHARACTERS = 2000
_ERRORS = "error|err|eror|erro|fatal|ftl|severe|critical|crit|alert|emerg|emergency|panic"
_WARNINGS = "warning|warn|wrn"
_LEVELS = f"{_ERRORS}|{_WARNINGS}|information|info|inf|notice|debug|dbug|dbg|trace|verbose|log"
_LEVEL_FIELD = re.compile(
    rf"""(?:level|level_?name|lvl|severity)["']?\s?[=:]\s?["']?({_LEVELS}|[1-6]0)\b"""
)
_LEVEL = re.compile(
    rf"""(?<![\w/=-])({_LEVELS.upper()})(?![\w/=-])  # ERROR, app.ERROR
    | (?i: [\[<|]\ ?(?:\w+:)?({_LEVELS})\ *[\]>|] )  # [error], [core:error]
    | (?i: (?:^|:\ )({_LEVELS}|fail): )  # sshd[7]: error:
    | (?i: ^[\d\W][\dTZ\W]*+({_LEVELS})\s | ^({_LEVELS})(?:\t|\ \ ) )  # 12:00:01 error
    | ^([VDIWEF])(?:\d{{4}}\ \d|/\w)  # glog's E0102 and Android's E/Tag
    | \d\ ([VDIWEF])\ [\w.]+\ *:  # Android's 2227 E Tag:
    """,
    re.VERBOSE,
)
_SEVERITIES: dict[str, Severity] = {}
_SEVERITIES |= dict.fromkeys([*_ERRORS.split("|"), "fail", "e", "f", "50", "60"], "error")
_SEVERITIES |= dict.fromkeys([*_WARNINGS.split("|"), "w", "40"], "warning")

_TRACE = re.compile(r"Traceback \(most recent|\n[ \t]+at \S+ ?\(|goroutine \d+ \[")
_FAILURE = re.compile(
    r"""(?<![\w/.-]) (?<!\b0\ ) (?<!\b[Nn]o\ ) (?<!without\ )
    (?: [\w.]*\w(?:Exception|Error)
      | (?i: errors?|exception|fail(?:s|ed|ures?)?|fatal|panic(?:ked)?|crash(?:ed)?|abort(?:ed|ing)
        | cannot|can't|could\ not|couldn't|unable\ to|refused|denied|unreachable|timed\ out
        | corrupt(?:ed)?|segfault|segmentation\ fault|out\ of\ memory|no\ space\ left|abnormally
        | no\ route\ to|not\ responding|exit(?:ed)?(?:\ with)?[ _](?:code|status)[ :=]+-?[1-9]\d* )
    ) (?![\w/-]|\.\w)
    (?!["']?\ ?[=:]\ ?(?:0(?![\w.])|null|<?nil|[Nn]one|[Ff]alse|""|\[\]))  # errors=0
    """,
    re.VERBOSE,
)
_CAUTION = re.compile(r"(?<![\w/.-])(?<!\bno )(?:\w*warning|deprecated)(?![\w/=-]|\.\w)")

_STATUSES = frozenset(map(str, [*map(int, HTTPStatus), 444, 499, *range(520, 531)]))
"""With those that nginx and Cloudflare add."""
_BARE_STATUS = r"([1-5]\d\d)(?![^\s\]),|])(?! (?:[mµn]?s|[kKM]?B|[a-z]+s)\b(?![=:]))"
_NAMED_STATUS = re.compile(r"""(?:status|code|http(?:/[\d.]+)?)["' :=]{1,4}(\d{3})\b(?!\.\d)""")
_ANSWER = re.compile(
    rf"(?:returned|responded|answered|replied|response|got|with):? {_BARE_STATUS}"
    r"(?! (?!in |for |after |from |to |on |\w+=)[a-z])"
)
_METHOD = re.compile(r"(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS)\b")
_ALONE = re.compile(rf"[\s\[(|]{_BARE_STATUS}")


def http_status(line: str) -> str | None:
    """The status of the request that a line reports: by its name, or else by its value."""
    numbers = _NAMED_STATUS.findall(line.lower()) or _ANSWER.findall(line)
    if not numbers and (method := _METHOD.search(line)):
        numbers = _ALONE.findall(line, method.end()) + _ALONE.findall(f" {line[: method.start()]}")
    return next((number for number in numbers if number in _STATUSES), None)


def level(line: str) -> str | None:
    """The level that a line states, in lower case."""
    found = _LEVEL_FIELD.search(line.lower()) or _LEVEL.search(line)
    return found[found.lastindex or 0].lower() if found else None


def severity(text: str) -> Severity | None:
    """An access line, or one of a low level, is an error only by a stack trace or a 5xx status."""
    text = text[:_CHARACTERS].strip()
    line = text.partition("\n")[0]
    stated, status = level(line), http_status(line)
    if stated in _SEVERITIES:
        return _SEVERITIES[stated]
    if _TRACE.search(text) or (status and status.startswith("5")):
        return "error"
    if stated or (status and _METHOD.search(line)):
        return None
    if _FAILURE.search(text):
        return "error"
    return "warning" if _CAUTION.search(line.lower()) else None
