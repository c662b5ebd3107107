from datetime import date, datetime

import numpy as np
import pytest
from babel.dates import format_date

from sievestream.inputs.times import ZoneError, from_serial, is_zone, to_seconds
from sievestream.model import zones
from sievestream.model.errors import ItemError, Remark, UsageError
from sievestream.model.options import Options


def utc(text):
    return datetime.fromisoformat(text + "Z").timestamp()


@pytest.mark.parametrize(
    ("value", "zone", "expected"),
    [
        ("Mon Apr 06 22:19:45 PDT 2009", None, "2009-04-07T05:19:45"),
        ("Mon Apr 6 22:19:45 PDT 2009", None, "2009-04-07T05:19:45"),
        ("Tue, 05 Jan 2021 14:00:00 EST", None, "2021-01-05T19:00"),
        ("2021-07-05 14:00:00 CEST", "Asia/Tokyo", "2021-07-05T12:00"),
        ("2021-07-05 14:00:00 CET", "Europe/Paris", "2021-07-05T13:00"),
        ("25/07/2021 2:00 PM JST", None, "2021-07-25T05:00"),
        ("July 5, 2021 2:00 PM ET", None, "2021-07-05T18:00"),
        ("2021-07-05 14:00 Europe/Paris", None, "2021-07-05T12:00"),
        ("2021-07-05 14:00:00 India Standard Time", None, "2021-07-05T08:30"),
        ("2021-01-05 14:00 CST", "America/Chicago", "2021-01-05T20:00"),
        ("2021-07-05 14:00 CST", "America/Chicago", "2021-07-05T20:00"),
        ("2021-07-05 14:00 IST", "+0530", "2021-07-05T08:30"),
        ("2021-07-05 14:00 PST", "Asia/Manila", "2021-07-05T06:00"),
        ("2021-07-05 14:00 VET", "-04:00", "2021-07-05T18:00"),
    ],
)
def test_a_zones_name_counts_if_it_has_one_meaning_or_is_settled(value, zone, expected):
    assert to_seconds(value, zone=zone) == utc(expected)


@pytest.mark.parametrize("zone", ["+0200", "+02:00", "UTC+2", "europe/paris", "CEST"])
@pytest.mark.parametrize(
    "value",
    [
        "2021-07-05",
        "5 July 2021 12:00 AM",
        "20210705000000",
        date(2021, 7, 5),
        np.datetime64("2021-07-05T00:00:00", "ns"),
    ],
)
def test_a_time_with_no_zone_is_in_the_given_one(value, zone):
    assert is_zone(zone)
    assert to_seconds(value) == utc("2021-07-05T00:00")
    assert to_seconds(value, zone=zone) == utc("2021-07-04T22:00")


@pytest.mark.parametrize(
    "value",
    [
        "2021-07-05T08:00:00Z",
        "2021-07-05 08:00:00 UTC",
        "Mon Jul 05 08:00:00 +0000 2021",
        "Mon, 05 Jul 2021 08:00:00 GMT",
        "Mon Jul 05 2021 10:00:00 GMT+0200 (CEST)",
        "2021-07-05 13:30:00 +0530 IST",
        1625472000,
    ],
)
def test_a_time_with_its_own_offset_ignores_the_given_zone(value):
    assert to_seconds(value, zone="Europe/London") == utc("2021-07-05T08:00")


@pytest.mark.parametrize("name", zones.AMBIGUOUS)
def test_an_ambiguous_name_is_refused_with_values_that_settle_it(name):
    value = f"2021-07-05 14:00:00 {name}"
    with pytest.raises(ZoneError, match=r"several meanings\. Give --timezone") as refusal:
        to_seconds(value)
    assert not is_zone(name)
    for place, hours in zones.AMBIGUOUS[name].items():
        assert place in str(refusal.value)
        assert to_seconds(value, zone=place) == utc("2021-07-05T14:00") - 3600 * hours


def test_a_zone_that_contradicts_the_name_settles_nothing():
    with pytest.raises(ZoneError, match="not used in America/Chicago"):
        to_seconds("2021-07-05 14:00 IST", zone="America/Chicago")


def test_times_that_daylight_saving_skips_or_repeats_are_read():
    assert to_seconds("2021-03-14 02:30", zone="America/Chicago") == utc("2021-03-14T08:30")
    assert to_seconds("2021-11-07 01:30", zone="America/Chicago") == utc("2021-11-07T06:30")
    assert to_seconds("2021-11-07 01:30 CST", zone="America/Chicago") == utc("2021-11-07T07:30")


def test_a_serial_is_a_time_only_when_asked_for():
    assert from_serial(44382.3492013889) == datetime.fromisoformat("2021-07-05T08:22:51")
    assert [from_serial(number) for number in (7, 2021, 1625472000, np.nan)] == [None] * 4
    for value in (44382.35, np.datetime64("NaT", "s")):
        with pytest.raises(ItemError, match="not a time"):
            to_seconds(value)


@pytest.mark.parametrize(
    ("zone", "advice"), [("Paris", "Europe/Paris"), ("+25:00", "an offset"), ("IST", "Kolkata")]
)
def test_a_wrong_timezone_is_refused_with_a_right_one(zone, advice):
    with pytest.raises(UsageError, match=f"--timezone .*{advice}"):
        Options.checked({"timezone": zone}, flags=True)


def test_workers_hear_of_the_timezone_only_if_it_is_given():
    assert "timezone" not in Options().shared()
    assert Options(timezone="+02:00").shared()["timezone"] == "+02:00"


@pytest.mark.parametrize(
    "value",
    [
        "15 avr. 2024 à 08:15",
        "lundi 15 avril 2024 à 8h15",
        "Montag, 15. April 2024 um 10:15 Uhr MESZ",
        "lunes, 15 de abril de 2024, 8:15 a.\u00a0m.",
        "segunda-feira, 15 de abril de 2024 às 08:15",
        "15 aprile 2024 alle ore 08:15",
        "maandag 15 april 2024 om 08:15 uur",
        "15 апреля 2024\u202fг. в 08:15",
        "15 kwietnia 2024 r. 08:15",
        "15 NİSAN 2024 Pazartesi 08:15",
        "Senin, 15 April 2024 pukul 15.15 WIB",
        "2024年4月15日(月) 8時15分",
        "2024년 4월 15일 오후 5시 15분 KST",
        "２０２４／４／１５　８：１５",
        "15. 4. 2024 8:15",
        "2024.4.15 9:15 CET",
        "2024-04-15 08.15.00",
        "2024-04-15:08:15:00",
        "2024-04-15 08:15:00,000",
        "15/Apr/24 08:15\u202fAM",
        "15/Apr/2024:10:15:00 +0200",
        "20240415T081500Z",
        "Mon Apr 15 08:15:00 2024",
        "Mon Apr 15 10:15:00 2024 +0200",
        "15 Apr 2024 09:15 (CET)",
        "15 Apr 2024 10:15 (UTC+2)",
        "15 Apr 24 08:15 GMT",
        "Mon Apr 15\0 08:15:00 UTC 2024",
        "April 15th, 2024; 2 PM +0545",
        "20240415 8:15 AM",
        "15 04 2024 08:15",
        "08:15 20240415",
        "15 Apr 2024 081500",
        "2024/04/15 08h15m00s",
        "April 15, 2024 8:15a",
        "2024-04-15T10:15:00+02:00[Europe/Paris]",
    ],
)
def test_a_time_is_read_in_the_spelling_of_its_language_or_program(value):
    assert to_seconds(value) == utc("2024-04-15T08:15")


@pytest.mark.parametrize("language", ["fr", "de", "es", "pt", "it", "nl", "ru", "tr", "id", "ko"])
@pytest.mark.parametrize("style", ["medium", "full"])
def test_every_month_of_a_language_is_read(language, style):
    for day in (date(2024, month, month + 5) for month in range(1, 13)):
        assert to_seconds(format_date(day, style, language)) == utc(f"{day}T00:00")


@pytest.mark.parametrize(
    ("value", "day"),
    [
        ("mar, 05 mar 2024", "2024-03-05"),
        ("mar., 2 abr. 2024", "2024-04-02"),
        ("1er fév 2024", "2024-02-01"),
        ("piątek, 15 listopada 2024", "2024-11-15"),
        ("utorak, 15. listopada 2024.", "2024-10-15"),
        ("2023.6.16", "2023-06-16"),
        ("2020/1/10", "2020-01-10"),
    ],
)
def test_a_name_is_read_by_the_rest_of_its_date(value, day):
    assert to_seconds(value) == utc(f"{day}T00:00")


def test_a_month_that_differs_between_languages_is_refused_with_both_meanings():
    with pytest.raises(ItemError, match="could be 10 or 11"):
        to_seconds("15 listopada 2024")


@pytest.mark.parametrize(
    "value",
    [
        *("1.2.3", "v2023.6.16", "INV-2024-15", "AB-12-2024", "48790512", "Expo 2024, day 3"),
        *("415-555-0123", "+33 1 99 00 12 34", "01.02.03.04.05", "0612345678", "Apr 15 08:15:00"),
        "The bridge may open on 15 April 2024",
    ],
)
def test_what_is_no_time_is_refused_without_loading_other_languages(value, monkeypatch):
    monkeypatch.setattr(zones, "_languages", lambda _: pytest.fail("loaded"))
    with pytest.raises(ItemError, match="not a time"):
        to_seconds(value)


def test_another_languages_pm_is_never_dropped():
    with pytest.raises(ItemError, match="not a time"):
        to_seconds("5 maj 2024 8:15 em")


def test_an_error_keeps_the_option_that_it_names_when_it_is_added_to():
    with pytest.raises(ItemError) as raised:
        to_seconds("03/04/2021")
    remark = Remark("in the column --timezone, ", raised.value)
    assert remark.endswith("Give --date-order dmy or mdy.")
    assert remark.with_keywords().startswith("in the column --timezone, ")
    assert remark.with_keywords().endswith('Give date_order="dmy" or "mdy".')
