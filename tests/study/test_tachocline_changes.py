"""Groups of epochs, trends, and the splittings' systematic error."""

from dataclasses import replace

import numpy as np
import pytest

import mcflow
from mcflow import McflowError, figures
from mcflow.report.conclusion import conclusion
from mcflow.sun.mode_set import lowl_like
from tests import here
from tests.support import run_mcflow
from tests.synthetic import SUN, write_coefficients

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")]

QUICK = {
    "realizations": 240,  # the fewest with which twelve tests can show a change
    "calibration.widths": [0, 0.02, 0.04, 0.07, 0.12],
    "observations.coefficients": 3,
}
#: Activity rises and falls, so that it has no trend.
SHIFTS = np.array([0, 0.2, 0.4, 0.4, 0.2, 0])


def edited(path, edit):
    """The columns are l, n, nu, a1, a3 and so on."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    edit(table.T)
    np.savetxt(path, table, "%.9g", ",", header=path.read_text().partition("\n")[0], comments="")
    return path


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """The centre rises with time, by 0.02 in all, and the jump with activity, by 4 nHz."""
    folder, files = tmp_path_factory.mktemp("series"), []
    for i, shift in enumerate(SHIFTS):
        sun = replace(SUN, r_c=SUN.r_c + 0.004 * i, omega1=SUN.omega1 + 10 * shift)
        path = write_coefficients(folder / f"20{10 + i}-01-01.csv", sun, seed=i, scale=0.25)
        files.append(edited(path, lambda columns, shift=shift: np.add(columns[2], shift, out=columns[2])))
    here.tachocline(files, out=folder / "series.zarr", settings=QUICK | {"observations.group": 3})
    return folder / "series.zarr"


def test_a_trend_and_a_dependence_on_activity_are_found_and_told_apart(series):
    found = mcflow.open(series).load()
    assert found.frequency_shift.values == pytest.approx(SHIFTS - SHIFTS.mean(), abs=1e-3)
    for tested, against, size, other in [("r_c", "time", 0.02, "activity"), ("jump", "activity", 4, "time")]:
        one = found.sel(tested=tested, against=against)
        assert abs(one.change - size) < 3 * one.change_error
        assert float(one.change_detectable / one.change_error) == pytest.approx(3.92, abs=0.01)
        assert one.change_p < 0.01 < found.change_p.sel(tested=tested, against=other)
    assert (found.change_p.sel(tested=["width", "prolateness"]) > 0.01).all()
    said = run_mcflow("summary", series, "--sel=tested=jump", "--sel=against=activity", "--sel=epoch=2011")
    assert "It is not constant" in said.stdout and "no index of activity" not in said.stdout


def test_groups_are_fitted_and_shown_with_their_intervals(series):
    found, said = mcflow.open(series).load(), run_mcflow("summary", series).stdout
    assert found.group.values.tolist() == ["2010-01-01 to 2012-01-01", "2013-01-01 to 2015-01-01"]
    misses = found.group_r_c_fit.sel(latitude=0) - (SUN.r_c + np.array([0.004, 0.016]))
    assert (abs(misses) < 2 * found.group_r_c_error.sel(latitude=0)).all()
    bounds = mcflow.interval(series).sel(data_set=found.group.values)
    assert (bounds.upper.values == found.group_width_upper.sel(level=0.683).values).all()
    assert "Each group" in said and "w, 68.3%" in said and "fitted w " not in said
    assert "61–120" in said and "over 120" not in said  # there are no such modes to measure
    assert "68.3%" not in run_mcflow("summary", series, "--sel=level=0.95").stdout
    with pytest.raises(McflowError, match="two groups need 8 epochs, not 6"):
        here.tachocline(sorted(series.parent.glob("*.csv")), settings={"observations.group": 5})


def test_a_bump_in_frequency_is_taken_for_an_error_of_the_splittings(tmp_path):
    bump = 0.6 * np.exp(-(((lowl_like().frequency - 3300) / 250) ** 2))
    path = write_coefficients(tmp_path / "bump.csv", noise=0, scale=0.1)
    edited(path, lambda columns: np.subtract(columns[4], bump, out=columns[4]))
    found, without = (
        here.tachocline(path, calibrate=False, settings=QUICK | {"noise.systematic": size})
        for size in (0.5, 0)
    )
    assert ((found.systematic_fit.sel(coefficient=3) + bump) ** 2).mean() < 0.1 * np.mean(bump**2)
    assert found.reduced_chi2 < 0.05 * without.reduced_chi2
    assert abs(found.r_c_fit.sel(latitude=0) - SUN.r_c) < 0.001
    assert len(figures.systematic_error(found).axes) == 3


def test_a_fit_at_zero_width_has_a_shorter_interval_the_more_strongly_it_ends_there(tmp_path):
    def sharper(by):  # beyond a step, away from a wide layer
        return lambda r, mu: (1 + by) * replace(SUN, width=1e-6)(r, mu) - by * SUN(r, mu)

    files = [write_coefficients(tmp_path / f"{by}.csv", sharper(by), noise=0) for by in (0.1, 1)]
    found = here.tachocline(files, settings=QUICK)
    assert (found.width_fit < 0.002).all()
    assert "The epochs have no dates" in conclusion(found)
    assert (found.width_upper.isel(epoch=1) < 0.85 * found.width_upper.isel(epoch=0)).all()


def test_other_coefficients_and_modes_do_not_pass_for_a_change(tmp_path):
    def rough(r, mu):
        return SUN(r, mu) + 2 * np.exp(-(((r[:, None] - 0.77) / 0.03) ** 2)) * (1 - 3 * mu**2)

    kinds = [{}, {"count": 2}, {"kept": lambda modes: modes.frequency < 3000}]
    files = [
        write_coefficients(tmp_path / f"201{i}-01-01.csv", rough, scale=0.1, noise=0, **kind)
        for i, kind in enumerate(kinds)
    ]
    found = here.tachocline(files, settings=QUICK)
    assert (found.constancy_chi2 < 0.5).all() and (found.change_p.sel(against="time") > 0.5).all()
    assert "2011-01-01.csv stops at a3" in found.attrs["cautions"]


@pytest.mark.parametrize("is_released", [False, True])
def test_a_group_of_one_epoch_keeps_the_label_that_its_store_began_with(tmp_path, monkeypatch, is_released):
    files = [write_coefficients(tmp_path / f"201{i}-01-01.csv", seed=i, count=2) for i in range(3)]
    settings = {"observations.group": 2, "calibration.widths": [0, 0.1], "realizations": 4}
    label = "2012-01-01 to 2012-01-01" if is_released else "2012-01-01 alone"
    with monkeypatch.context() as patch:
        if is_released:
            groups = {"2010-01-01 to 2011-01-01": slice(0, 2), label: slice(2, 3)}
            patch.setattr("mcflow.study.tachocline.command.group_epochs", lambda *_: groups)
        here.tachocline(files, out=tmp_path / "a.zarr", settings=settings)

    grown = here.tachocline(files, out=tmp_path / "a.zarr", settings=settings | {"realizations": 8})
    assert grown.group.values[-1] == label
    assert mcflow.interval(grown).upper.sel(data_set=label) == grown.group_width_upper[-1].sel(level=0.683)
