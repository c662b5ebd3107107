import re
from importlib import import_module
from operator import attrgetter
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/architecture.md").read_text()


def test_every_function_that_the_page_names_for_a_line_of_the_paper_exists():
    named = re.findall(r"`([\w/]+)\.py`: `([\w.]+)`", (ROOT / "docs/algorithms.md").read_text())
    assert len(named) > 20
    for path, name in named:
        module = path.replace("/", ".") if "/" in path else f"sieves.{path}"
        assert attrgetter(name)(import_module(f"sievestream.{module}"))


def test_the_page_describes_every_folder():
    folders = [init.parent.name for init in ROOT.glob("service/sievestream/*/__init__.py")]
    assert folders
    assert [folder for folder in folders if f"**`{folder}/`**" not in PAGE] == []
