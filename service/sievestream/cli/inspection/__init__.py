"""What `inspect` finds in a sample of a file or a topic, and how that is printed."""
