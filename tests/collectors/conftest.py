import pytest


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    """The collectors obey these, and would send requests for loopback to the machine's proxy."""
    for name in ("http_proxy", "https_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
