import re

import pytest

from jaxruin import ClaimsFileWarning

pytestmark = pytest.mark.filterwarnings("error::jaxruin.ClaimsFileWarning")

HEADER = "date,kind,loss\n"
FIRE = "2020-01-15,fire,1.5\n2020-06-02,fire,20\n"
FLOOD = "2021-06-30,flood,3\n"
BOOK = HEADER + FIRE + FLOOD
LOSSES = [1.5, 20, 3]


@pytest.mark.parametrize(
    ("reason", "values"),
    [
        ("is negative", ["-4", "(4)", "4-", "-$4", "($4.00)", "$(4)", "\u22124"]),
        ("is zero", ["0", "0.00"]),
        ("is a missing loss", [""]),
        ("is not a number", ["NaN", "inf", "1e999", "n/a", "ca. 4", "1_0", "4k", "12€50", "5%"]),
    ],
)
def test_an_invalid_loss_stops_the_reading_or_is_listed(read, reason, values):
    for value in values:
        content = f"{BOOK}\n2021-12-01,hail,{value}\n"
        message = re.escape(f"line 6: {value!r} {reason}")
        with pytest.raises(ValueError, match=rf"claims\.csv: {message}.*skip_invalid=True"):
            read(content)
        with pytest.warns(ClaimsFileWarning, match=message):
            history = read(content, skip_invalid=True)
        assert history.skipped == ((6, value, reason),)
        assert (history.losses.tolist(), len(history.dates), history.rate) == (LOSSES, 3, 1.5)


def test_many_invalid_rows_are_counted_and_all_kept_on_record(read):
    content = "loss\n1.5\n" + "0\n" * 8
    with pytest.raises(ValueError, match=r"line 7: '0' is zero, and 3 more; correct these 8 rows"):
        read(content)
    with pytest.warns(ClaimsFileWarning, match="left out 8 rows"):
        assert [row.line for row in read(content, skip_invalid=True).skipped] == [*range(3, 11)]


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        (BOOK + "Total,,24.5\n", [5]),
        (BOOK + ",,24.5\n", [5]),
        (BOOK + "Average,,8.17\n", [5]),
        (BOOK + "2021-12-31,Total,24.5\n", [5]),
        (HEADER + ",All,24.5\n" + FIRE + FLOOD, [2]),
        (HEADER + FIRE + ",fire Total,21.5\n" + FLOOD + ",flood Total,3\n,Sum,24.5\n", [4, 6, 7]),
        ("kind,loss\na,1.5\nb,20\nc,3\nTotal claims,24.5\n", [5]),
        (HEADER + FIRE + HEADER + FLOOD, [4]),
        (HEADER + ",,EUR\n" + FIRE + FLOOD, [2]),
        (HEADER + "-,-,-\n" + FIRE + FLOOD, [2]),
        ("kind,loss\na,1.5\na Total,1.5\nb,20\nb,3\nb Total,23\n", [3, 6]),
        (BOOK + "Source: claims department\n", [5]),
        ("loss\n1.5\n\n20\n3\n\n", [3]),
    ],
)
def test_rows_that_are_plainly_not_claims_are_left_out_with_a_warning(read, content, lines):
    with pytest.warns(ClaimsFileWarning, match=f"left out .*line {lines[0]}"):
        history = read(content)
    assert history.losses.tolist() == LOSSES
    assert [row.line for row in history.skipped] == lines


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("loss\n1\n2\n3\n5\n11\n", "line 6: '11' is the sum"),
        ("kind,loss\na,1\nb,2\nc,3\nd,5\nTotal paid,12\n", "line 6: '12' is labelled"),
        ("loss\n11\n1\n2\n3\n5\n", "line 2: '11' is the sum"),
        ("kind,loss\na,1\nb,2\nc,3\nd,5\nTotal,12\n", "line 6: '12' is labelled as a summary"),
    ],
)
def test_a_doubtful_total_needs_consent(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
    with pytest.warns(ClaimsFileWarning, match=message):
        assert read(content, skip_invalid=True).losses.tolist() == [1, 2, 3, 5]


@pytest.mark.parametrize("kind", ["Total", "total loss"])
def test_a_write_off_is_a_claim(read, kind):
    assert read(BOOK.replace("fire", kind)).losses.tolist() == LOSSES


def test_a_claim_without_a_date_is_never_left_out(read):
    content = BOOK + ",hail,7\n"
    with pytest.raises(ValueError, match=r"line 5: '' is not a date.*exposure="):
        read(content, skip_invalid=True)
    with pytest.warns(ClaimsFileWarning, match="line 5"):
        assert read(content, exposure=2).losses.tolist() == [*LOSSES, 7]


def test_a_file_with_no_valid_row_is_refused(read):
    with pytest.raises(ValueError, match="no row holds a positive loss"):
        read("loss\n-1\n-2\n", skip_invalid=True)
