import doctest
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/library.md"


def test_the_examples_print_what_the_page_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # With no blank line before it, a closing fence would count as expected output.
    text = PAGE.read_text().replace("\n```\n", "\n\n")
    examples = doctest.DocTestParser().get_doctest(text, {}, PAGE.name, str(PAGE), 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert result.attempted > 20
    assert result.failed == 0
