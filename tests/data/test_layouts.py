"""Headers and layouts as other programs and languages write them."""

import pytest

from jaxruin import ClaimsFileWarning

pytestmark = pytest.mark.filterwarnings("error::jaxruin.ClaimsFileWarning")


@pytest.mark.parametrize(
    "content",
    [
        '"year" "loss"\n"1" 2019 120.5\n"2" 2020 80\n',
        '"year"\t"loss"\n"17"\t2019\t120.5\n"4"\t2020\t80\n',
        '"year","loss"\n"a",2019,120.5\n"b",2020,80\n',
        '"year";"loss"\n"1";2019;120,5\n"2";2020;80\n',
        "year loss\n1 2019 120.5\n2 2020 80\n",
        "   year   loss\n0  2019  120.5\n1  2020   80.0\n",
        "year loss\n  2019   120,5 \n2020\t80\n",
        "Losses\n\nyear loss\n2019 120.5\n2020 80\n",
        "Accident year   Paid amount\n2019            120.5\n2020            80\n",
        'year cause loss\n2019 "burst pipe" 120.5\n2020 fire 80\n',
        "2019 120.5\n2020 80\n",
        ",year,loss\n0,2019,120.5\n1,2020,80\n",
    ],
)
def test_tables(read, content):
    history = read(content)
    assert (history.losses.tolist(), history.years.tolist()) == ([120.5, 80], [2019, 2020])


@pytest.mark.parametrize(
    "content",
    [
        ",0\n0,1200\n1,2350\n",
        "Unnamed: 0,x\n7,1200\n3,2350\n",
        '"","x"\n"1",1200\n"2",2350\n',
        '"x"\n"1" 1200\n"2" 2350\n',
        '"loss"\n"1" 1200\n"2" 2350\n',
        "Claim amount\n1 200\n2 350\n",
        "loss\n1 200\n2 350\n",
        "ClaimNum,Claim\n7,1200\n8,2350\n",
        "Claim,Paid,Amount\nA,yes,1200\nB,no,2350\n",
    ],
)
def test_lists(read, content):
    assert read(content).losses.tolist() == [1200, 2350]


def test_an_index_of_dates_dates_the_losses(read):
    assert read(",0\n2020-01-05,1.5\n2020-06-20,2\n").exposure.years == 0.5


@pytest.mark.parametrize(
    "header",
    [
        "ACC_DT;CLM_AMT",
        "lossdate;lossamt",
        "DOL;Incurred",
        "OccurrenceDate;Tot Pd",
        "Date de survenance;Coût du sinistre",
        "DATE_SURV;COUT",
        "Date d'accident;Montant réglé",
        "Schadentag;Schadenhöhe",
        "Schadeneintrittsdatum;Schadenzahlung",
        "Fecha de ocurrencia;Importe del siniestro",
        "Occurred;Settled (EUR)",
    ],
)
def test_names(read, header):
    history = read(f"Report date;{header}\n2023-01-05;2020-01-05;7,5\n2023-02-05;2020-06-20;3\n")
    assert (history.losses.tolist(), history.exposure.years) == ([7.5, 3], 0.5)
    assert history.date_column == header.split(";")[0]


def test_a_report_date_beside_an_unknown_date_is_pointed_out(read):
    with pytest.warns(ClaimsFileWarning, match=r"dated by 'Reported date'.*\['Kiedy'\]"):
        read("Kiedy,Reported date,loss\n2015-01-05,2020-01-05,1\n")


def test_incurred_amounts_are_preferred_where_they_add_reserves(read):
    with pytest.warns(ClaimsFileWarning, match="loss_column='Paid'"):
        assert read("Paid,Outstanding,Incurred\n1,2,3\n").losses.tolist() == [3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id loss\n1 200\n7 350\n", "one number or several columns"),
        ("year id loss\n2019 1 5\n2019 7\n2020 3 5\n", "line 3: .*fewer fields"),
        ("year loss\n2019 5\n2019 1 200\n2020 3\n", "line 3: .*more fields"),
        ("year,loss\n2019,1,234\n2020,2,500\n", "more fields"),
        ('"id","loss"\n"1",1,234\n"2",2,500\n', "more fields"),
        ("loss,note\n1,5,fire\n2,25,hail\n", "more fields"),
        ("Claim,Year\n101,2019\n102,2020\n", "no known loss column"),
        ("Claim,Kwota\n107,250\n102,30\n", "no known loss column"),
        ("Claim date,Loss ratio\n15 Jan 2020,5\n11 Feb 2020,6\n", "no known loss column"),
    ],
)
def test_doubtful_layouts_are_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
