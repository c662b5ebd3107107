"""The demo's built-in feed: made-up news from made-up outlets."""

from sievestream.feed.newsroom import made_up_news
from sievestream.feed.world import OUTLETS

__all__ = ["OUTLETS", "made_up_news"]
