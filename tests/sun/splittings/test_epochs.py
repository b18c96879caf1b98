import numpy as np
import pytest

from mcflow.common.errors import McflowError
from mcflow.sun.splittings import combine, epoch_of, read_splittings, weighted_mean

EQUATOR = {"coefficients": 3, "finite_degree": True, "latitude": 0}


@pytest.mark.parametrize(
    ("name", "date"),
    [
        ("hmi.6328.36.gz", "2010-04-30"),
        ("2020-01-01/hmi.360d.6328.36", "2010-04-30"),
        ("hmi.2304d.6328.36", "2010-04-30"),
        ("m181q.1216", "1996-05-01"),
        ("m10qr.2008", "1998-07-02"),
        ("mdi.2008.36", "1998-07-02"),
        ("splittings_6400.csv", "2010-07-11"),
        ("gong_day1000.txt", "1995-09-28"),
        ("HMI_6329.csv", "2010-05-01"),
        ("hmi.v_sht_modes.20140620_000000_TAI.0.300.138240.m36", "2014-06-20"),
        ("splittings-2012-02-29.csv", "2012-02-29"),
        ("mrv1z170721.txt", "2017-07-21"),
        ("mrv1f980120d003.txt", "1998-01-20"),
    ],
)
def test_a_date_in_a_name_is_found(name, date):
    assert epoch_of(name).isoformat() == date


@pytest.mark.parametrize(
    "name",
    [
        "hmi.2010.36",
        "mdi_2008.csv",
        "lowl_1994-1996.txt",
        "run5000.csv",
        "hmi.360d.36",
        "hmi.6328/a",
        "2011-13-45",
    ],
)
def test_other_numbers_are_not_dates(name):
    assert epoch_of(name) is None


def test_the_mean_is_weighted_per_mode_and_coefficient(read):
    first = read("l n nu a1 da1 a3 da3\n20 9 2000 440 1 10 2\n10 9 1800 437 3 9 0\n")
    second = read("l n nu a1 da1\n30 9 2200 441 1\n20 9 2001 445 2\n")
    mean = weighted_mean([first, second])
    assert mean.l.tolist() == [10, 20, 30]
    assert mean.frequency.tolist() == [1800, 2000.5, 2200]
    np.testing.assert_allclose(mean.coefficients, [[437, 0, 0], [441, 0, 10], [441, 0, 0]])
    np.testing.assert_allclose(mean.errors, [[3, 0, 0], [0.8**0.5, 0, 2], [1, 0, 0]])


def test_the_mean_keeps_the_covariance_of_fitted_multiplets(read):
    first, second = (
        read("l n m nu dnu\n" + "".join(f"20 9 {m} {2000 + rate * m} 0.02\n" for m in range(-4, 21)))
        for rate in (0.44, 0.45)
    )
    mean = combine(weighted_mean([first, second]), **EQUATOR)
    assert mean.value == pytest.approx(445)
    assert mean.sigma == pytest.approx(combine(first, **EQUATOR).sigma / np.sqrt(2))


def test_the_mean_of_short_series_agrees_with_the_long_one_that_spans_them(shared, hmi):
    paths = [shared / f"data/splittings/hmi-72d/hmi.{day}.36.gz" for day in (6328, 6472, 6616)]
    mean, year = (
        combine(each, **EQUATOR) for each in (weighted_mean(list(map(read_splittings, paths))), hmi)
    )
    _, i, k = np.intersect1d(100 * mean.l + mean.n, 100 * year.l + year.n, return_indices=True)
    assert np.std((mean.value[i] - year.value[k]) / mean.sigma[i]) < 1
    assert np.median(mean.sigma[i] / year.sigma[k]) == pytest.approx(np.sqrt(5 / 3), rel=0.15)


def test_what_cannot_be_averaged_is_refused(read):
    ready, coefficients = read("l n w err\n20 9 450 1\n", "a"), read("l n a1 err\n20 9 440 1\n", "b")
    for sets, cause in [
        ([], "no data"),
        ([ready, coefficients], "ready splittings"),
        ([ready] * 2, "same data"),
    ]:
        with pytest.raises(McflowError, match=cause):
            weighted_mean(sets)
