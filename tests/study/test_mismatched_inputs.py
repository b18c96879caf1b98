"""Inputs that do not belong together, and modes that would spoil a result."""

import numpy as np
import pytest
import xarray as xr

from mcflow import McflowError, McflowWarning
from mcflow.report.tables.data import data_table
from tests import here
from tests.support import run_mcflow
from tests.synthetic import write_coefficients, write_splittings


def changed(path, change):
    header, rows = path.read_text().partition("\n")[0], np.loadtxt(path, delimiter=",", skiprows=1)
    change(rows)
    np.savetxt(path, rows, "%.9g", ",", header=header, comments="")
    return path


def invert(path, model=None, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return here.invert(path, model, settings=settings, calibrate=False)


def shifted(tmp_path, factor, rows=slice(None)):
    return changed(
        write_splittings(tmp_path / "sun.csv"), lambda table: np.multiply.at(table, (rows, 2), factor)
    )


def test_frequencies_that_are_not_the_models_are_warned_of_or_refused(tmp_path):
    with pytest.warns(McflowWarning, match=r"sun\.csv: the frequencies differ .* by a median of [23]\.\d%"):
        assert "may be wrong" in " ".join(data_table(invert(shifted(tmp_path, 1.03))).notes)
    with pytest.warns(McflowWarning, match="3 of 1,106 frequencies are over 5%"):
        invert(shifted(tmp_path, 1.2, [5, 6, 7]))
    with pytest.raises(McflowError, match=r"not of the same star.*model\.frequency_tolerance"):
        invert(shifted(tmp_path, 1.08))
    with pytest.warns(McflowWarning, match="differ"):
        assert invert(shifted(tmp_path, 1.08), model__frequency_tolerance=0.1).modes_used == 1106


@pytest.mark.parametrize(
    "model", ["inputs/not-the-sun.gyre", "data/more/mesa.gsm", "data/more/mesa.profile.gz"]
)
def test_another_star_is_refused_before_any_advice_on_modes(shared, model):
    with pytest.raises(McflowError, match="not of the same star") as caught:
        invert(shared / "data/splittings/hmi.360d.6328.36", shared / model, observations__l_max=20)
    assert "nu_max" not in str(caught.value)


def test_a_mode_that_lacks_a_coefficient_is_left_out_and_counted(shared):
    lacking, whole = (
        invert(shared / f"inputs/{name}.csv").squeeze() for name in ("one-mode-lacks-a3", "control-all-a3")
    )
    assert lacking.modes_used == whole.modes_used - 1 and lacking.modes_left_out.sum() == 1
    assert lacking.reduced_chi2 == pytest.approx(0.79, abs=0.03)
    assert lacking.width_fit == pytest.approx(0.035, abs=0.003)


def test_each_use_of_a_file_leaves_out_only_what_it_must(tmp_path):
    def drop(rows):
        rows[500, [4, 10]] = rows[600, [7, 13]] = 0  # a3 of one mode, and a9 of another

    path = changed(write_coefficients(tmp_path / "sun.csv"), drop)
    summed = invert(path).squeeze()
    assert (
        summed.modes_used == 1105 and summed.reduced_chi2 < 1.2 and "left out" in summed.attrs["corrections"]
    )
    assert abs(summed.r_c_by_choice - summed.r_c_fit).max() < 0.03
    assert invert(path, observations__coefficients=5).modes_used == 1104
    assert here.tachocline(path, calibrate=False).modes_used == 1106


def test_a_few_wild_modes_are_told_from_errors_that_are_too_small(tmp_path):
    wild = " ".join(data_table(invert(write_splittings(tmp_path / "wild.csv", spoil=[300, 700]))).notes)
    assert "observations.clip = 4" in wild and "noise.scale" not in wild
    understated = " ".join(data_table(invert(write_splittings(tmp_path / "sun.csv"), noise__scale=0.5)).notes)
    assert "noise.scale" in understated and "clip" not in understated
    spoilt = changed(
        write_coefficients(tmp_path / "all.csv"), lambda rows: np.add.at(rows, ([900, 901], 4), 60)
    )
    with pytest.warns(McflowWarning, match=r"A few values .* observations\.clip = 4"):
        here.tachocline(spoilt, calibrate=False)


def test_clipping_goes_by_the_rescaled_errors(tmp_path):
    path = changed(
        write_splittings(tmp_path / "sun.csv", spoil=[300]), lambda rows: np.divide.at(rows, (..., 4), 3)
    )
    assert invert(path, observations__clip=4, noise__scale=3).modes_used == 1105


def test_gyres_modes_are_held_to_their_model_whatever_their_units(shared, tmp_path):
    def kernels(name, *model, status=0):
        inputs, out = shared / "inputs", tmp_path / f"{len(list(tmp_path.iterdir()))}.zarr"
        arguments = [inputs / "one-mode.csv", f"--set=model.kernels={inputs / name}", "--out", out]
        done = run_mcflow(
            "kernels", *arguments, *(f"--model={inputs / each}" for each in model), status=status
        )
        return done.stderr, status or xr.open_zarr(out).frequency.values.item()

    assert (
        "nothing shows that this mode" in kernels("detail-default-units.h5", "not-the-sun.gyre", status=2)[0]
    )
    assert "not of the same star" in kernels("detail-with-M-R.h5", "control-v101.gyre", status=2)[0]
    said, frequency = kernels("detail-with-M-R.h5")
    assert frequency == pytest.approx(4150, abs=10) and "differ from those of built-in Sun" in said
