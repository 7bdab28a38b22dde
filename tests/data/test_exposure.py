"""Dates in their many forms, and the period that they cover."""

import numpy as np
import pytest

from jaxruin import ClaimsFileWarning
from jaxruin.inference.counts import count_claims

pytestmark = pytest.mark.filterwarnings("error::jaxruin.ClaimsFileWarning")


def dated(*dates, header="date"):
    return f"{header};loss\n" + "".join(f"{date};7\n" for date in dates)


@pytest.mark.parametrize(
    "form",
    [
        "Wed {}",
        "Wednesday, {}",
        "{} (Wed)",
        "mer. {}",
        "Mi, {}",
        "{} 10:30 CET",
        "{} 10:30:00 +02:00",
        "{} 10:30:00.123 PM EST",
        "{} 10:30 Europe/Paris",
        "{} 10h30",
        "{} UTC",
        "10:30 {}",
        "Wed {} 10:30:00 GMT+0200 (Central European Summer Time)",
    ],
)
def test_a_weekday_or_a_zone_never_swaps_day_and_month(read, form):
    content = dated(form.format("01/04/2020"))
    assert str(read(content, date_order="dmy").dates[0]) == "2020-04-01"
    assert str(read(content, date_order="mdy").dates[0]) == "2020-01-04"
    with pytest.raises(ValueError, match="date_order="):
        read(content)


@pytest.mark.parametrize(
    "text",
    [
        "3. März 2020",
        "3. Mrz 20",
        "mardi 3 mars 2020",
        "mar. 3 mars 2020",
        "3 de marzo de 2020",
        "3 mrt 2020",
        "3 марта 2020",
        "03MAR20",
        "03MAR2020:10:30:00.000",
        "Tue Mar  3 10:30:00 CET 2020",
        "Tue, 03 Mar 2020 10:30:00 -0500",
        "2020-Mar-03",
        "2020-03-03+01:00",
        "2020-03-03 23:30:00 PST",
    ],
)
def test_days(read, text):
    assert str(read(dated(text)).dates[0]) == "2020-03-03"


@pytest.mark.parametrize("text", ["3 jui 2020", "Jan 15", "15-Jan", "3 Feb Apr 2020", "2020Q5"])
def test_what_is_not_plainly_a_date_is_refused(read, text):
    with pytest.raises(ValueError, match="is not a date"):
        read(dated(text))


@pytest.mark.parametrize(
    ("first", "last", "years"),
    [
        ("2020-01", "2020-06", 0.5),
        ("2011-07", "2011-12", 0.5),
        ("202001", "202006", 0.5),
        ("2020M01", "2020M06", 0.5),
        ("1/2020", "06.2020", 0.5),
        ("Jan-20", "Jun-20", 0.5),
        ("janvier 2020", "JUN2020", 0.5),
        ("2020Q1", "2020-Q3", 0.75),
        ("Q4 2019", "2Q20", 0.75),
        ("T1 2020", "3. Quartal 2020", 0.75),
        ("2020H1", "2021 H1", 1.5),
        ("2011/12", "2013/14", 3),
        ("FY2019", "FY2020", 2),
    ],
)
def test_periods_count_whole(read, first, last, years):
    assert read(dated(first, last)).exposure.years == years


@pytest.mark.parametrize(
    ("header", "rows", "years"),
    [
        ("Accident quarter", ["2020Q1", "2020Q2"], 0.5),
        ("year;month", ["2019;11", "2020;4"], 0.5),
        ("Jahr;Monat;Tag", ["2019;Nov;3", "2020;Apr;20"], 0.5),
        ("year;quarter", ["2019;Q4", "2020;1"], 0.5),
        ("year;month", ["2019;14", "2020;36"], 2),
        ("UW year", ["2019", "2020"], 2),
    ],
)
def test_columns_of_periods(read, header, rows, years):
    assert read(dated(*rows, header=header)).exposure.years == years


@pytest.mark.parametrize(
    ("dates", "years"),
    [
        (["2006-12-31", "2007-12-31", "2008-12-31"], 3),
        (["2006-01-01", "2008-01-01"], 3),
        (["2006-07-01", "2007-07-01"] * 3, 2),
        (["2020-03-31", "2020-06-30", "2020-09-30", "2020-12-31"], 1),
        (["2020-02-15", "2020-05-15"] * 3, 0.5),
        (["2020-01-15", "2020-04-15", "2020-07-15"], 7 / 12),
        ([f"2020-{month:02}-01" for month in range(1, 13)], 1),
    ],
)
def test_dates_that_stand_for_periods(read, dates, years):
    assert read(dated(*dates)).exposure.years == years


def test_one_date_for_all_claims_is_pointed_out(read):
    with pytest.warns(ClaimsFileWarning, match="taken as one year.*exposure="):
        assert read(dated(*["2020-12-31"] * 9)).exposure.years == 1


def test_quarters_are_counted_as_quarters(read, monkeypatch):
    monkeypatch.setattr("jaxruin.inference.counts.chi_square_tail", lambda *_: 1.0)
    history = read(dated(*["2020-03-31", "2020-06-30"] * 20))
    counts = count_claims(history.dates, len(history))
    assert counts.periods == ("2020-01", "2020-04")
    assert counts.observed.tolist() == counts.expected.tolist() == [20, 20]


def test_an_extract_that_stops_early_is_pointed_out(read):
    days = np.arange("2020-01-01", "2020-07-01", dtype="datetime64[D]")
    assert read(dated(*days[:-3])).exposure.years == 0.5
    with pytest.warns(ClaimsFileWarning, match=r"after 2020-06-05.*13.7% too low.*exposure=0.43"):
        read(dated(*days[:-25]))
    with pytest.warns(ClaimsFileWarning, match="before 2020-01-21"):
        read(dated(*days[20:]))
    assert read(dated(*days[:-25]), exposure=0.43).exposure.years == 0.43


def test_nil_claims_span_the_exposure_and_totals_do_not(read):
    content = (
        "date,status,loss\n2015-01-10,Closed,0\n2016-03-01,Open,5\n2016-12-01,Open,7\n"
        "2019-05-05,Total,12\n"
    )
    with pytest.warns(ClaimsFileWarning, match="closed at nil"):
        history = read(content)
    assert (history.exposure.years, history.rate) == (2, 1)
    with pytest.raises(ValueError, match="is zero"):
        read(content.replace("Closed", "Open"))
