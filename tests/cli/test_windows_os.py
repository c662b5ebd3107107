"""What the commands say on Windows, where the service cannot run."""

import sys

import pytest

from sievestream.cli.main import sievestream
from sievestream.model.errors import UsageError


@pytest.mark.parametrize("command", ["run", "demo --once", "collect rss feeds.opml --demo"])
def test_what_needs_unix_says_so_before_it_starts(command, monkeypatch):
    import sievestream.collectors.rss as _  # noqa: F401  Libraries read the platform as they load.

    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(UsageError, match="On Windows, use WSL"):
        sievestream.main(command.split(), standalone_mode=False)
