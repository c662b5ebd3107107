"""Tables in a terminal."""

import io

from rich.console import Console

from sievestream.cli.tables import TableColumn, TerminalTable, Typesetter


def laid_out(source, item, *, wrap=True, **console):
    page = Typesetter(Console(file=io.StringIO(), width=22, _environ={}, **console))
    columns = [
        TableColumn("#", [("10", "")], is_number=True),
        TableColumn("source", [(source, "cyan")], widest=6),
        TableColumn("item", [(item, "")]),
    ]
    return page.table("Head", TerminalTable(columns, flexible=2), "Foot", wrap=wrap).split("\n")


def test_wide_characters_stay_in_their_columns():
    assert laid_out("港の新聞社", "ダムが開きました a") == [
        "Head",
        " #  source  item",
        "10  港の …  ダムが開き",
        "            ました a",
        "Foot",
    ]


def test_an_item_wraps_at_spaces_and_inside_only_a_long_word():
    lines = laid_out("quay", "Dam opens at Llanfairpwll today")[2:-1]
    assert [line[12:].rstrip() for line in lines] == ["Dam opens", "at", "Llanfairpw", "ll today"]


def test_an_item_that_may_not_wrap_is_cut():
    assert laid_out("quay", "Dam opens at last", wrap=False)[2:-1] == ["10  quay    Dam opens…"]


def test_a_terminal_gets_styles_and_markup_stays_text():
    lines = laid_out("quay", "[red]:cat:", force_terminal=True, color_system="standard")
    assert lines[0] == "\x1b[1mHead\x1b[0m"
    assert lines[2] == "10  \x1b[36mquay\x1b[0m    [red]:cat:"


def test_no_color_is_respected():
    lines = laid_out("quay", "Dam", force_terminal=True, color_system="standard", no_color=True)
    assert "\x1b" not in lines[2]
