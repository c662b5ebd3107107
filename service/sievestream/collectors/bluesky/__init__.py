"""Follows Bluesky's Jetstream."""
