"""From bytes or data frames to batches of records. A source knows nothing of posts."""
