import json
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def recordings():
    """What record.py took from the first release."""
    return Path(__file__).parents[1] / "fixtures/release-0.1.0"


@pytest.fixture(scope="session")
def recorded(recordings):
    return lambda name: json.loads((recordings / f"{name}.json").read_text())
