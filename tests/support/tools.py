"""Programs that a test needs from the machine."""

import os
import shutil
import sys
from pathlib import Path

import pytest


def require(missing):
    """`missing` says what a test lacks, if anything: a skip at home, and a failure in CI."""
    if missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(missing)


def tool(name):
    """The path of a program, from this environment or the machine."""
    found = shutil.which(name, path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    require(None if found else f"{name} is not installed")
    return found
