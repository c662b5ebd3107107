import pytest

from sievestream.cli.collect_run import _demo_defaults


@pytest.mark.parametrize(
    ("kind", "objective", "trending"),
    [
        ("bluesky", "", True),
        ("mastodon", "", True),
        ("rss", "", False),
        ("bluesky", "coverage", False),
    ],
)
def test_the_demo_of_an_unfiltered_feed_asks_what_is_news(monkeypatch, kind, objective, trending):
    monkeypatch.setenv("SIEVESTREAM_OBJECTIVE", objective)
    assert ("SIEVESTREAM_TRENDING" in _demo_defaults(kind)) == trending
