"""Tables in a terminal."""

import pytest

from sievestream.cli.display import TableColumn, laid_out


@pytest.fixture(autouse=True)
def _narrow_page(monkeypatch):
    monkeypatch.setenv("COLUMNS", "22")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)


def lines_of(source, text, *, wrap=True):
    item = TableColumn("item", [text])
    rank = TableColumn("#", ["10"], is_number=True)
    columns = [rank, TableColumn("source", [source], style=36), item]
    return laid_out("Head", columns, item, "Foot", wrap=wrap).split("\n")


def test_wide_characters_stay_in_their_columns():
    assert lines_of("港の", "ダムが開きました a") == [
        "Head",
        " #  source  item",
        "10  港の    ダムが開き",
        "            ました a",
        "Foot",
    ]


def test_an_item_wraps_at_spaces_and_inside_only_a_long_word():
    lines = lines_of("quay", "Dam opens at Llanfairpwll today")[2:-1]
    assert [line[12:].rstrip() for line in lines] == ["Dam opens", "at", "Llanfairpw", "ll today"]


def test_an_item_that_may_not_wrap_is_cut():
    assert lines_of("quay", "Dam opens at last", wrap=False)[2:-1] == ["10  quay    Dam opens…"]


def test_a_terminal_gets_styles_and_markup_stays_text(monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    lines = lines_of("quay", "[red]:cat:")
    assert lines[0] == "\x1b[1mHead\x1b[0m"
    assert lines[2] == "10  \x1b[36mquay  \x1b[0m  [red]:cat:"


def test_no_color_is_respected(monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("NO_COLOR", "1")
    assert "\x1b" not in lines_of("quay", "Dam")[2]
