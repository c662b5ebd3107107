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
    ],
)
def test_extraction_folds_case_and_drops_links_punctuation_and_stop_words(text, words):
    assert extract(text) == tuple(words.split())


@settings(derandomize=True, database=None, deadline=None)
@given(st.text())
def test_a_text_never_has_more_keywords_than_the_filter_assumes(text):
    assert len(extract(text)) <= most_keywords(text)
