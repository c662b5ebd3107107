"""Every text here is made up."""

import pytest
import stopwordsiso

from sievestream import Summarizer
from sievestream.model import languages
from sievestream.model.item import Item
from sievestream.objectives.text.detection import usual_language
from sievestream.objectives.text.extract import extract, fewer_keywords, most_keywords, read
from sievestream.stories.words import PostReader


@pytest.mark.parametrize(
    ("language", "text", "dropped"),
    [
        ("es", "El precio de la luz sube", "el de la"),
        ("es", "No me gusta que cierren el puente", "que el"),
        ("es", "QUE BUENA CANCION DE VERANO", "que de"),
        ("es", "Saludos desde Lima", "desde"),
        ("pt", "Não acredito que a ponte caiu de novo", "não que de"),
        ("fr", "C'est la fin de la grève", "est la de"),
        ("de", "Die Brücke ist wieder offen", "die ist"),
        ("de", "Der Streik bei der Bahn endet", "der bei"),
        ("it", "Il ponte è chiuso per la pioggia", "il la"),
        ("nl", "De brug is weer open voor het verkeer", "de voor het"),
        ("tr", "Bu köprü çok güzel ve uzun", "bu çok ve"),
        ("id", "Jembatan ini rusak dan tidak aman", "ini dan tidak"),
        ("ru", "Это мост на реке", "это на"),
        ("uk", "Це міст, який закрили", "це який"),
        ("ar", "الجسر في المدينة مغلق", "في"),
        ("hi", "शहर में पुल बंद है", "में है"),
    ],
)
def test_a_short_comment_loses_the_stop_words_of_its_language(language, text, dropped):
    words, detected = read(text)
    assert detected == language
    assert set(dropped.split()) <= set(extract(text, "en")) - set(words)
    assert len(words) <= min(most_keywords(text), fewer_keywords(text))


@pytest.mark.parametrize(
    "text",
    [
        "Los Angeles, Las Vegas, El Paso brace",
        "Floods hit Rio de Janeiro, Playa del Carmen",
        "Paseo de la Reforma closed",
        "um im gonna die",
        "Civil war veterans die",
        "MIT study: DES risk",
        "faux pas",
        "They sang que sera at the end of the night",
        "The sign said мир",
        "shrug ¯\\_(ツ)_/¯ ಠ_ಠ (ノಠ益ಠ)ノ д",
        "Photos https://example.org/que-es-de-la @que_una",
        "",
    ],
)
def test_in_doubt_a_text_stays_english(text):
    assert read(text) == read(text, "en")


def test_a_named_language_is_not_second_guessed():
    summarizer = Summarizer(language="English")
    summarizer.add({"text": "El precio de la luz"})
    assert summarizer.summary().items[0].keywords == ["el", "precio", "de", "la", "luz"]


def test_stories_stem_by_the_detected_language():
    texts = ["Las canciones que cantaron", "Una canción que cantamos"]
    one, other = PostReader().read([Item(text, "desk", 0, 1, text) for text in texts])
    assert one == other
    assert len(one) == 2


@pytest.mark.parametrize(
    ("code", "tags"),
    [
        ("de", ["de", "DE_at", "German", "deutsch", "ger", "deu", "German (Austria)"]),
        ("es", ["Español", "espanol", "spa"]),
        ("id", ["in", "Bahasa Indonesia"]),
        ("ru", ["Русский"]),
        ("vi", ["Tiếng Việt"]),
        (None, ["und", "", "no idea", "Klingon"]),
    ],
)
def test_a_language_is_known_by_its_codes_and_names(code, tags):
    assert {languages.code(tag) for tag in tags} == {code}


def test_every_list_of_stop_words_has_a_name():
    assert languages.known() == sorted(stopwordsiso.langs())


FILES = {
    "es": """Cierran el puente del puerto|Sube la luz otra vez|No hay trenes hasta el lunes
        |Lluvia en toda la costa|Gana el equipo local|Huelga de médicos por los turnos""",
    "da": """Broen er lukket i dag|Toget kører ikke til Odense|Hvad koster strømmen nu?
        |Der er brand på havnen|Lægerne strejker efter ferien|Jeg blev meget våd af regnen""",
    "fi": """Silta on kiinni tänään|Junat eivät kulje ja bussit ovat täynnä|Mitä sähkö nyt maksaa?
        |Satamassa oli tulipalo|Lakko alkaa jo huomenna|Sataa mutta ei ole kylmä""",
    "bg": """Мостът е затворен от днес|Няма влакове до неделя|Колко ще струва токът?
        |Пожар във фабриката|Лекарите са в стачка|Това беше много силен дъжд""",
}


@pytest.mark.parametrize("code", FILES)
def test_six_short_posts_can_settle_a_files_language(code):
    tag = usual_language(FILES[code].split("|"))
    assert (tag, languages.code(tag)) == (f"{code}-x-mostly", code)
    assert {read(text, tag)[1] for text in FILES[code].split("|")} == {code}


@pytest.mark.parametrize(
    "texts",
    [
        [],
        ["The bridge is closed", "No trains until Monday"],
        ["Los Angeles fire", "El Paso floods", "La Paz votes", "Las Vegas strike", "Del Rio heat"],
        f"{FILES['es']}|{FILES['da']}".split("|"),
        ["Cierran el puente"] * 50,
    ],
)
def test_english_mixed_and_scant_samples_settle_nothing(texts):
    assert usual_language(texts) is None


@pytest.mark.parametrize(
    "text", ["The bridge is closed", "Die Brücke ist wieder offen", "Пожар закрыл мост"]
)
def test_a_post_clearly_in_another_language_than_its_file_is_read_in_its_own(text):
    assert read(text, "es-x-mostly") == read(text)


def test_a_post_in_doubt_is_read_and_stemmed_in_its_files_language():
    assert extract("Huelga en Madrid", "es-x-mostly") == ("huelga", "madrid")
    texts = ["Canciones nuevas", "Canción nueva", "The songs were playing", "A song that played"]
    stems = PostReader().read(
        [Item(text, "desk", 0, 1, text, lang="es-x-mostly") for text in texts]
    )
    assert (stems[0], stems[2]) == (stems[1], stems[3])


def test_ukrainian_letters_outweigh_a_russian_file():
    assert read("На мосту не їздять", "ru-x-mostly")[1] == "uk"
