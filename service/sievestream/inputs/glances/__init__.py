"""The fast path for the networks' busy feeds. `decoder.py` runs it, with one module per shape."""
