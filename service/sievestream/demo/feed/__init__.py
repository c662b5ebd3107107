"""The demo's built-in feed: made-up news from made-up outlets."""
