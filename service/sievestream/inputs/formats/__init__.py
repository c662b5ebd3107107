"""Records as each network's API writes them.

Each reader is `read(record, forced)`. It returns the posts in the record, which is none for an
event that is not a post, or None if the record is not of its kind. Unless it is forced, it claims
only records that have one of its `MARKERS`. A marker is one path, or several that go together.
"""
