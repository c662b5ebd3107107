"""The demo's built-in feed: made-up news from made-up outlets."""

from sievestream.demo.feed.names import OUTLETS
from sievestream.demo.feed.news import made_up_news

__all__ = ["OUTLETS", "made_up_news"]
