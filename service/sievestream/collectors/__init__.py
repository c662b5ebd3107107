"""Follows live feeds, and hands their posts to an `Output`."""
