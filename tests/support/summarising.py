"""The library in one call."""

from sievestream import Summarizer


def summary_of(records, **options):
    summarizer = Summarizer(**options)
    summarizer.extend(records)
    return summarizer.summary()
