import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sievestream import Summarizer
from sievestream.objectives.text.extract import extract, fewer_keywords, most_keywords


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


@settings(derandomize=True, database=None, deadline=None, max_examples=500)
@given(
    st.text()
    | st.lists(st.sampled_from([*"ab1.,:' ’—&;@", "US", "WHO", "www.", "http://"])).map("".join)
)
def test_a_text_never_has_more_keywords_than_the_filter_assumes(text):
    assert len(extract(text)) <= min(most_keywords(text), fewer_keywords(text))


@pytest.mark.parametrize(
    ("text", "language", "words"),
    [
        ("¡El río crece tras la tormenta en Ávila!", "es", "río crece tormenta ávila"),
        ("L’école d'Arles ferme", "fr-CA", "école arles ferme"),
        ("Cafe\u0301 CAFÉ ｃａｆé vac\xadcine™", None, "café vaccine"),
        (
            "東京都で地震、ｺﾛﾅワクチンは@desk明日 https://example.org/x",
            None,
            "東京 京都 地震 コロナワクチン 明日",
        ),
        ("北京的天气", "zh", "北京 天气"),
        ("दिल्ली में बारिश", "hi", "दिल्ली बारिश"),
        ("Мост и река @desk@example.org", "ru", "мост река"),
    ],
)
def test_other_languages_and_scripts(text, language, words):
    assert extract(text, language) == tuple(words.split())


def test_a_records_language_wins_over_the_option():
    summarizer = Summarizer(language="es")
    summarizer.extend({"text": "die la", "lang": lang} for lang in ("de", "und", None))
    assert sorted(item.keywords for item in summarizer.summary().items) == [
        ["die"],
        ["die"],
        ["la"],
    ]
