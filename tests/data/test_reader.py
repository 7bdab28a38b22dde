import codecs
from pathlib import Path

import pytest

from jaxruin.data import ClaimsFileError, read_claims

DANISH = Path(__file__).parents[2] / "experiments" / "data" / "danish_fire.csv"
PLAIN = "date,loss\n2020-01-15,1.5\n2020-06-02,1200.25\n2021-06-30,3\n"
LOSSES = [1.5, 1200.25, 3.0]


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        path = tmp_path / "claims.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_claims(path, **options)

    return read_content


def with_dates(*dates):
    return "date;loss\n" + "".join(f"{date};7\n" for date in dates)


def test_danish_fire_losses():
    history = read_claims(DANISH)
    assert len(history.losses) == 2167
    assert history.losses.mean() == pytest.approx(3.385088, abs=1e-6)
    assert history.exposure == (11.0, "calendar months 1980-01 to 1990-12")
    assert history.rate == 197.0


SAVED_FORMS = {
    "plain": PLAIN,
    "utf-8 mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "code page": PLAIN.replace("loss", "loss (£)").encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "grouped": PLAIN.replace("1200.25", '"1,200.25"'),
    "grouped by points": PLAIN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "grouped by spaces": PLAIN.replace("1200", "1\u00a0200"),
    "exponent": PLAIN.replace("1200.25", "1.20025E+03"),
    "padding": PLAIN.replace(",", " , "),
    "usual names": PLAIN.replace("date,loss", "Date of Loss,ClaimAmount_EUR"),
    "empty rows": PLAIN.replace("\n", "\n \n,\n"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "title": "Fire book,\nExported,2021-07-01\n\n" + PLAIN,
    "title like a header": "Losses\n\n" + PLAIN,
    "separator hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "code fence": f"```csv\n{PLAIN}```\n",
    "other columns": (
        ",status,loss,loss ratio,year,date,note\n"
        '0,paid,1.5,0.2,2020,2020-01-15,"two\nlines, quoted"\n'
        "1,paid,1200.25,0.3,2020,2020-06-02\n"
        "2,open,3,0.4,2021,2021-06-30,\n"
    ),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_give_the_same_claims(read, form):
    history = read(SAVED_FORMS[form])
    assert history.losses.tolist() == LOSSES
    assert history.exposure.years == 1.5
    assert history.rate == 2.0


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n1200.25\n3",
        "1.5,\n1200.25,\n3,",
        "Loss\n1,5\n1200,25\n3\n",
        "# loss\n1.5\n1200.25\n3\n",
    ],
)
def test_losses_alone_have_no_rate_until_an_exposure_is_given(read, content):
    assert read(content).losses.tolist() == LOSSES
    assert read(content).rate is None
    assert read(content, exposure=2.0).rate == 1.5


@pytest.mark.parametrize(
    "dates",
    [
        ("2020/03/04", "2020/05/31"),
        ("2020-05-31T23:59:00Z", "2020-03-04 08:00"),
        ("20200304", "20200531"),
        ("04.03.2020", "31.05.2020"),
        ("3/4/2020", "5/31/2020 1:30 PM"),
        ("4-Mar-2020", "May 31, 2020"),
        ("03/03/2020", "05/05/2020"),
    ],
)
def test_date_forms(read, dates):
    assert read(with_dates(*dates)).exposure == (0.25, "calendar months 2020-03 to 2020-05")


def test_years_without_claims_count_as_exposure(read):
    history = read("year,loss\n1992,5\n1988,7\n")
    assert history.exposure == (5.0, "calendar years 1988 to 1992")


def test_options_name_the_columns(read):
    content = "Dato;Skade;Loss\n2020-01-01;2,5;9\n2020-12-01;4;9\n"
    history = read(content, loss_column="skade", date_column="DATO")
    assert (history.losses.tolist(), history.loss_column, history.rate) == ([2.5, 4], "Skade", 2)


def test_a_given_exposure_settles_ambiguous_dates(read):
    assert read(with_dates("03/04/2020", "05/06/2020"), exposure=4.0).exposure == (4.0, "given")


@pytest.mark.parametrize(("decimal", "loss"), [(".", 1234.0), (",", 1.234)])
def test_a_given_decimal_mark_settles_ambiguous_numbers(read, decimal, loss):
    assert read("loss\n1,234\n", decimal=decimal).losses.tolist() == [loss]


def test_a_point_is_decimal_between_commas(read):
    assert read("year,loss\n2020,1.234\n").losses.tolist() == [1.234]


@pytest.mark.parametrize("value", ["-4", "0", "", "NaN", "inf", "1e999", "n/a", "ca. 4", "1_0"])
def test_a_bad_loss_is_named_with_its_line(read, value):
    with pytest.raises(ClaimsFileError, match=rf"claims\.csv: line 6: '{value}' .*delete the row"):
        read(f"{PLAIN}\n2021-07-01,{value}\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("date,loss\n", "line 1: no claims"),
        (b"PK\x03\x04\x14\x00", "save the claims as CSV"),
        (PLAIN.encode("utf-16-le"), "save it as UTF-8"),
        (PLAIN.encode("utf-16")[:-1], "damaged"),
        (PLAIN + "Total,1204.75\n", "line 5: 'Total' marks a summary row"),
        ("loss\n1\n2\n3\n5\n11\n", "line 6: '11' is the sum"),
        ("loss\n11\n1\n2\n3\n5\n", "line 2: '11' is the sum"),
        (PLAIN + "2021-07-01,1,234\n", "line 5: '2021-07-01,1,234' has more fields"),
        ("loss,note\n1,234,\n", "line 2: .* has more fields"),
        ("year,loss,\n2020,1,234\n", "line 2: .* has more fields"),
        ('date,loss,note\n2020-01-01,1,"open\n2020-01-02,2,\n', "line 2: .*quotes"),
        ("2019-01-01,8\n" + PLAIN, "line 1: '8' could be a loss"),
        (PLAIN + PLAIN, "line 5: 'loss' is not a number"),
        ("loss\n12\n1,234\n", "line 3: '1,234' .*--decimal"),
        ("year;loss\n2020;1.234\n", "line 2: '1.234' .*--decimal"),
        ("loss\n1.5\n2,5\n", "line 3: '2,5' does not fit"),
        ("Loss, DKK\n1,5\n", "line 1: .*one column or several"),
        ("1990,520\n1991,530\n", "line 1: '1990,520' .*add a header"),
        ('loss\n1.5\n""\n2\n', "line 3: '' is a missing loss"),
        ("n/a\n1.5\n", "line 1: 'n/a' .*--loss-column"),
        ("year,claims\n2020,97\n", "line 1: .*--loss-column"),
        ("value,status\n5,paid\n6,paid\n", "line 1: .*--loss-column"),
        ("paid,incurred\n1,2\n", r"\['paid', 'incurred'\] .*--loss-column"),
        ("loss,Loss\n1,2\n", "rename all but one"),
        ("claim date,loss date,loss\n2020-01-01,2020-01-01,2\n", "--date-column"),
        (with_dates("03/04/2020", "05/06/2020"), "line 2: '03/04/2020' .*day or the month"),
        (with_dates("13/04/2020", "04/13/2020"), "line 3: '04/13/2020' has the month first"),
        (with_dates("2020-01-01", "2021-02-29"), "line 3: '2021-02-29' is not a date"),
        (with_dates("2020-01-01", ""), "line 3: '' is not a date"),
        (with_dates("43831"), "line 2: '43831' is not a date.*--exposure"),
        (with_dates("2020", "20"), "line 3: '20' is not a year"),
    ],
)
def test_doubtful_files_are_refused_in_one_line(read, content, message):
    with pytest.raises(ClaimsFileError, match=message) as refusal:
        read(content)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss_column": "size"}, "no column 'size'"),
        ({"date_column": "day"}, "--date-column names none"),
        ({"date_column": "loss"}, "both losses and dates"),
        ({"exposure": 0.0}, "exposure must be"),
        ({"decimal": ";"}, "decimal must be"),
    ],
)
def test_bad_options_are_refused(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(PLAIN, **options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ClaimsFileError, match=r"absent\.csv: No such file"):
        read_claims(tmp_path / "absent.csv")
