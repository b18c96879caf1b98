import pytest

from mcflow.sun.splittings import epoch_of


@pytest.mark.parametrize(
    "name",
    [
        "hmi_30Apr2010.36",
        "hmi.72d.30-apr-2010.36",
        "modes 30th April 2010.csv",
        "a36_2010Apr30.txt",
        "hmi.36.2010-Apr-30",
        "hmi_18_Apr30_2010.txt",
        "April 30, 2010.csv",
        "hmi_Apr302010.36",
        "hmi.2010-4-30.36",
        "2010_4_30.txt",
        "30.04.2010.csv",
        "4-30-2010.csv",
        "schmidt_mdi_hmi.6328.36",
    ],
)
def test_a_date_is_found_however_it_is_spelt(name):
    assert str(epoch_of(name)) == "2010-04-30"


@pytest.mark.parametrize(
    "name",
    [
        *("04-05-2010.csv", "31Apr2010.csv", "Apr2010.csv", "hmi.Apr2010.36", "hmi_2010-4.36"),
        *("hmi.36.Apr.2010", "hmi.72d.Apr2010.18"),
    ],
)
def test_a_date_that_is_ambiguous_or_not_whole_is_none(name):
    assert epoch_of(name) is None


@pytest.mark.parametrize(
    "name", ["hmi_2008.36", "hmi.1216.36", "hmi_day1000", "mdi.9208.36", "gong_2008.36", "sdo_2008.36"]
)
def test_a_day_on_which_the_instrument_did_not_observe_is_none(name):
    assert epoch_of(name) is None
