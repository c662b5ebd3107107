import json
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="session")
def recording():
    """The path of a file that record.py took from a release."""
    return lambda release, name: FIXTURES / f"release-{release}" / name


@pytest.fixture(scope="session")
def recorded(recording):
    return lambda release, name: json.loads(recording(release, f"{name}.json").read_text())


@pytest.fixture(scope="session")
def posts(recording):
    """The file that each release summarised."""
    return recording("0.1.0", "posts.jsonl")
