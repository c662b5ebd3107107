import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sievestream.text.extract import extract, most_keywords


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Quake hits COAST, quake felt", "quake hits coast felt"),
        ("The dam is open: https://example.org/a?b=c www.example.org/x", "dam open"),
        ("The mayor’s plan isn't ready", "mayor plan ready"),
        ("RT @desk: #Flood warning!", "flood warning"),
        ("STRASSE Straße", "strasse"),
        ("… !! 🌊", ""),
        ("BREAKING: Dam breaking apart", "dam breaking apart"),
        ("JUST IN | Fish &amp; chips &gt; pie pic.twitter.com/abc", "fish chips pie"),
        ("The US, the U.S. and the WHO tell us who won", "u.s. w.h.o. tell won"),
        ("U.K. joins UK talks at 8:30 a.m.", "uk joins talks"),
        ("COVID-19 cases pass 100,000 in 2021, up 6.4%", "covid cases pass 100,000 2021"),
    ],
)
def test_extraction_folds_case_and_drops_links_punctuation_and_stop_words(text, words):
    assert extract(text) == tuple(words.split())


@settings(derandomize=True, database=None, deadline=None)
@given(st.text())
def test_a_text_never_has_more_keywords_than_the_filter_assumes(text):
    assert len(extract(text)) <= most_keywords(text)
