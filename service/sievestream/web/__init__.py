"""Routes, metrics and the live page."""
