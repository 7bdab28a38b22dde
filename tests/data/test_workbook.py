import io
from datetime import date, datetime

import pytest
import xlsxwriter

from jaxruin import ClaimsFileWarning

CLAIMS = [["Date", "Loss"], [date(2020, 3, 4), 1.234], [datetime(2020, 5, 6, 23, 30), 1 / 3]]


def workbook(corner=(0, 0), **sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(corner[0] + index, corner[1], row)
    return content.getvalue()


def test_stored_numbers_and_dates_are_exact_whatever_the_options(read):
    history = read(workbook(Claims=CLAIMS), decimal=",", date_order="mdy")
    assert history.losses.tolist() == [1.234, 1 / 3]
    assert history.dates.astype(str).tolist() == ["2020-03-04", "2020-05-06"]


def test_numbers_typed_as_text_are_read_beside_stored_ones(read):
    history = read(workbook(Claims=[["year", "loss"], [2020, 1.5], ["2021", "1.200,25 €"]]))
    assert (history.losses.tolist(), history.years.tolist()) == ([1.5, 1200.25], [2020, 2021])


def test_lines_are_the_rows_that_the_spreadsheet_shows(read):
    content = workbook((3, 2), Claims=[["Fire book"], [], *CLAIMS, [date(2020, 6, 1), -2]])
    with pytest.raises(ValueError, match="line 9: '-2' is negative"):
        read(content)


def test_a_gap_in_a_list_of_losses_is_reported(read):
    with pytest.warns(ClaimsFileWarning, match="line 3: '' is empty"):
        history = read(workbook((1, 1), Sheet1=[[1.234], [], [5]]))
    assert (history.losses.tolist(), history.loss_column) == ([1.234, 5], None)


def test_the_one_sheet_with_losses_is_found(read):
    assert len(read(workbook(Notes=[["Read me"], ["Fire only"]], Empty=[], Claims=CLAIMS))) == 2


def test_several_sheets_with_losses_need_a_choice(read):
    content = workbook(Fire=CLAIMS, Flood=CLAIMS[:2])
    with pytest.raises(ValueError, match=r"\['Fire', 'Flood'\].*sheet="):
        read(content)
    with pytest.raises(ValueError, match="none of the sheets"):
        read(content, sheet="Hail")
    assert len(read(content, sheet="flood")) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(Claims=CLAIMS)[:-200], "damaged workbook"),
        (workbook(Claims=[]), "empty"),
        (workbook(Claims=[["Losses"], ["rok", "kwota"], [2020, 5]]), "more fields"),
        (workbook(Claims=[*CLAIMS, *[[]] * 9000, [None] * 9000 + [1]]), "more than 50,000,000"),
    ],
    ids=["cut short", "empty", "title alone", "stray cell"],
)
def test_unreadable_workbooks_are_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
