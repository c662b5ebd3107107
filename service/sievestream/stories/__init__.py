"""What the most posts are about: a sample of the stream, and one pick per story in it."""
