"""Batch-Sieve-Streaming++ for one summary: the paper's Algorithms 2 and 3."""
