"""Items, summaries, options, limits and errors: what every other folder speaks of."""
