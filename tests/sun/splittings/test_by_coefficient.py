"""Files with one row to a coefficient, and other things that public files do."""

import numpy as np
import pytest
from numpy.polynomial.legendre import legval

from mcflow import McflowError
from mcflow.sun.splittings import epoch_of, read_splittings
from mcflow.sun.splittings.polynomials import stanford_polynomials

ODD = np.array([438.0, 20.0, -3.0])


def rows(kind, l=30):
    """One mode, in each type's own numbers, from its frequencies at every m."""
    m = np.arange(1, l + 1)
    shift = stanford_polynomials(l, m, 5)[:, 1::2] @ ODD
    if kind in (1, 2):
        scale = l if kind == 1 else np.sqrt(l * (l + 1))
        values = np.linalg.lstsq(scale * legval(m / scale, np.eye(6)[:, 1::2]).T, shift)[0]
    else:
        values = {3: ODD, 0: shift / m, 0.0001: shift}[kind]
    return "".join(
        f"{l} 10 2500.0 {k} {round(kind)} 3 {value:.9f} 0.5\n" for k, value in enumerate(values, 1)
    )


@pytest.mark.parametrize("kind", [3, 2, 1, 0, 0.0001], ids=["stanford", "m/L", "m/l", "over m", "each m"])
def test_every_type_gives_stanfords_coefficients(read, kind):
    found = read(rows(kind, 40) + rows(kind))
    assert (found.format, found.l.tolist(), found.frequency.tolist()) == (
        "by-coefficient",
        [40, 30],
        [2500] * 2,
    )
    assert found.coefficients[:, :5:2] == pytest.approx(np.array([ODD] * 2), abs=1e-6)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("30 10 2500.0 2 3 3 20 0.5", "line 4: the mode .* is repeated: it is also on line 2"),
        ("30 11 2600.0 1 2 3 440 0.5", "line 4: the type .* all rows need the same"),
        ("2 11 2600.0 3 3 3 1 0.5", r"line 4: k \(column 4\) is '3'"),
    ],
)
def test_rows_that_cannot_be_are_refused(read, last, message):
    with pytest.raises(McflowError, match=message):
        read(f"{rows(3)}{last}\n")


def test_the_example_of_solapack(shared):
    found = read_splittings(shared / "data/more/mt1.252_000.2d.gz")
    assert found.errors.shape == (1744, 35) and (found.l[7], found.n[7]) == (2, 13)
    assert found.coefficients[7, :4].tolist() == [445.27, 0, 1.7791, 0] and found.errors[7, 2] == 22.358


@pytest.mark.parametrize(
    "header",
    [
        "# Parameters: n, l, nu, splitting, e_splitting",
        "# The columns are n, l, nu, splitting, e_splitting",
        "# Rotational splittings (5 columns) = n l nu splitting e_splitting",
        "% data follow as n l nu (uHz) splitting e_splitting",
        "# Note: one mode a row; order: n l nu splitting e_splitting",
    ],
)
def test_any_words_may_lead_up_to_the_names(read, header):
    found = read(f"{header}\n20 1 2963.3 435.0 9.0\n20 2 3024.7 437.0 7.0\n")
    assert (found.l.tolist(), found.coefficients[:, 0].tolist()) == ([1, 2], [435, 437])


def test_a_day_number_may_end_in_d():
    assert str(epoch_of("hmi.6328d.modes")) == "2010-04-30"
