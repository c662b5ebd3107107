import random

import pytest

from sievestream.objectives.text.markup import html_to_text


@pytest.mark.parametrize(
    ("markup", "text"),
    [
        ('<p>Dam <a href="/t">#<span>open</span></a></p><p>a<br>b</p>', "Dam #open\n\na\nb"),
        ("<ul><li>one</li><li><b>t</b>wo</li></ul>", "one\ntwo"),
        ("<table><tr><td>one</td><td>two</td></tr></table>", "one two"),
        ("<style>p {}</style>Dam<script>if (a < b) go('<p>')</script>", "Dam"),
        ("<p>a < b and c > d</p>", "a < b and c > d"),
        ("if a <b then", "if a <b then"),
        ('<img alt="a < b > c">Dam<!-- <b>old</b> -->', "Dam"),
        ("<i>&lt;b&gt; &amp;amp; ?a=1&copy=2</i>", "<b> &amp; ?a=1&copy=2"),
        ("Dam <![ open", "Dam <![ open"),
    ],
)
def test_html_is_read_as_its_words_and_lines(markup, text):
    assert html_to_text(markup) == text


def test_simple_posts_are_read_as_the_parser_reads_them():
    pieces = ["<p>", "</p>", "</p><p>", "<br>", "<br />", '<a href="/?a&amp;b">', "</a>", "<span>"]
    pieces += ["dam", " ", "&amp;", "&", " < ", ">"]
    choose = random.Random(1).choices
    for _ in range(2000):
        markup = "".join(choose(pieces, k=5))
        # Only the parser reads <b>.
        assert html_to_text(markup) == html_to_text(f"<b>{markup}")
