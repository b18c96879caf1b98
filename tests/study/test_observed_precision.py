"""`mcflow structure` and `mcflow invert` run to a precision, and say what the seed could turn."""

import shutil

import numpy as np
import pytest

import mcflow
from mcflow.analysis import settling
from mcflow.report.conclusion import conclusion
from mcflow.report.findings.inversion import inversion_findings
from tests import here
from tests.calibrated import assert_each_has_its_mc_error, assert_same_results, counts
from tests.synthetic import write_splittings

pytestmark = pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")

STRUCTURE = {"grid.points": 50, "calibration.widths": [0.02, 0.05, 0.09]}
SETTLED = STRUCTURE | {"realizations": 128, "precision": 0.003}
INVERT = {"grid.points": 40, "calibration.widths": [0, 0.05, 0.1, 0.2], "realizations": 128}
CALIBRATED = ("_error", "_spread", "_bias", "_p", "_lower", "_upper", "_limit", "_estimate")
#: These are not from simulations.
OF_THE_DATA = {"splitting_error", "frequency_error", "ledoux_lower", "ledoux_upper"}


@pytest.fixture(scope="module", autouse=True)
def short_rounds():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(settling, "ROUND_COUNT", 64)
        patch.setattr(settling, "MOST_FOR_VERDICT", 192)
        yield


def printed(results):
    return " ".join(conclusion(results).split())


def worst_error(results, *quantities):
    return max(results[f"{name}_{end}_mc_error"].max() for name in quantities for end in ("lower", "upper"))


def assert_all_have_mc_errors(results):
    names = {name for name in results if name.endswith(CALIBRATED) and not name.endswith("_mc_error")}
    assert len(names) > 15
    assert_each_has_its_mc_error(results, names - OF_THE_DATA)


def without_mc_errors(results):
    """The results as a release before the Monte-Carlo errors stored them."""
    return results.drop_vars([name for name in results if name.endswith(("_mc_error", "_is_open"))])


@pytest.fixture(scope="module")
def frequencies(shared, tmp_path_factory):
    """Every sixth of HMI's modes under 3,500 µHz, and Model S."""
    table = np.loadtxt(shared / "data/splittings/hmi.360d.6328.36", usecols=(0, 1, 2, 7))
    path = tmp_path_factory.mktemp("frequencies") / "hmi.txt"
    np.savetxt(path, table[table[:, 2] < 3500][::6], header="l n nu error")
    return path, shared / "data/models/modelS.fgong"


@pytest.fixture(scope="module")
def structure(frequencies, tmp_path_factory):
    return here.structure(*frequencies, out=tmp_path_factory.mktemp("store") / "sun.zarr", settings=SETTLED)


@pytest.mark.long
def test_the_structure_reaches_its_precision_with_only_some_folders_grown(structure):
    assert worst_error(structure, "peak_width", "mixing_depth") <= SETTLED["precision"]
    assert min(counts(structure).values()) == 128 < max(counts(structure).values())
    assert_all_have_mc_errors(structure)


@pytest.mark.long
def test_the_structure_is_the_same_from_a_fuller_store_on_other_workers(
    frequencies, structure, tmp_path, monkeypatch
):
    out = shutil.copytree(structure.encoding["source"], tmp_path / "sun.zarr")

    # A finer precision leaves more in the store. An interruption leaves some of that undone.
    with monkeypatch.context() as patch, pytest.warns(mcflow.McflowWarning, match="The cap of 512 real"):
        patch.setattr(settling, "MOST_REALIZATIONS", 512)
        finer = here.structure(*frequencies, out=out, settings=SETTLED | {"precision": 1e-6})
    assert max(counts(finer).values()) == 512 > max(counts(structure).values())
    for folder in counts(finer):
        min((out / folder / "status").glob("c.*")).unlink()
    assert_same_results(mcflow.structure(*frequencies, out=out, settings=SETTLED, workers=2), structure)


@pytest.mark.long
def test_the_structure_prints_open_bounds_and_no_digit_of_noise(structure):
    results = structure.load().copy(deep=True)
    results.mixing_depth_lower[:] = [0.0376, 0.0268]
    results.mixing_depth_lower_mc_error[:] = [0.0002, 0.002]
    results.mixing_depth_upper[:] = [0.0574, np.inf]
    results.mixing_depth_upper_mc_error[:] = [0.0002, 0]
    results.mixing_depth_upper_is_open[:] = [False, True]
    assert "0.038 to 0.057 at 68.3%, and over 0.02 at 95%" in printed(results)
    assert "It is open whether the depth of mixing has an upper bound at 95%" in printed(results)
    assert "over 0.027 at 95%" in printed(without_mc_errors(results))

    results["sound_speed_difference"] = 1.99 * results.sound_speed_difference_error
    assert "it is open whether the sound speed is anywhere over 2σ" in printed(results)


@pytest.mark.parametrize(
    ("files", "settings", "precision"),
    [(5, {}, 0.0005), (6, {}, None), (6, {"precision": 0.001}, 0.001), (1, {"realizations": 500}, None)],
)
def test_a_long_series_has_no_default_precision(monkeypatch, files, settings, precision):
    def stop_before_reading(workflow, *_):
        raise LookupError(workflow.precision)

    monkeypatch.setattr("mcflow.study.structure.command.read_inputs", stop_before_reading)
    with pytest.raises(LookupError) as stopped:
        here.structure([f"{number}.txt" for number in range(files)], settings=settings)
    assert stopped.value.args == (precision,)


@pytest.fixture(scope="module")
def splittings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("splittings")
    return [write_splittings(folder / f"201{year}-01-01.csv", seed=year) for year in range(2)]


@pytest.fixture(scope="module")
def series(splittings, tmp_path_factory):
    return here.invert(splittings, out=tmp_path_factory.mktemp("store") / "series.zarr", settings=INVERT)


def test_an_inversion_has_its_monte_carlo_errors_and_adds_nothing_unasked(series):
    assert counts(series) == {"calibration": 128, "band": 128}
    assert_all_have_mc_errors(series)
    assert "Constancy" in printed(without_mc_errors(series))


@pytest.mark.long
def test_an_inversion_grows_to_a_precision_and_uses_no_more_than_it_asks_for(
    splittings, series, tmp_path, monkeypatch
):
    precision = 0.8 * float(worst_error(series, "width"))
    settings = INVERT | {"precision": precision}
    out = shutil.copytree(series.encoding["source"], tmp_path / "series.zarr")
    grown = here.invert(splittings, out=out, settings=settings).load()
    assert counts(grown)["band"] == 128 < counts(grown)["calibration"]
    assert worst_error(grown, "width") <= precision

    monkeypatch.setattr(settling, "MOST_REALIZATIONS", 192)
    with pytest.warns(mcflow.McflowWarning, match="The cap of 192 realizations is reached"):
        here.invert(splittings, out=out, settings=INVERT | {"precision": 1e-6})
    assert_same_results(here.invert(splittings, out=out, settings=INVERT), series)


@pytest.mark.parametrize(
    ("p_value", "mc_error", "is_poor", "is_open"),
    [
        (0.0, 0.0, True, False),
        (0.008, 0.004, False, True),
        (0.02, 0.006, False, True),
        (0.2, 0.02, False, False),
    ],
)
def test_a_poor_fit_that_the_seed_could_turn_is_open(series, p_value, mc_error, is_poor, is_open):
    epoch = series.isel(epoch=[0]).load().copy(deep=True)
    epoch.fit_p[:] = p_value
    epoch.fit_p_mc_error[:] = mc_error
    assert ("The erf fits this profile worse than 99%" in printed(epoch)) == is_poor
    assert ("It is open whether the erf fits" in printed(epoch)) == is_open


def test_an_open_bound_and_an_open_change_are_said(series):
    results = series.load().copy(deep=True)
    results.width_upper[0] = np.inf
    results.width_upper_is_open[0] = True
    results.constancy_chi2_mc_error[:] = 10.0
    assert "open, and so left out" in printed(results)
    assert inversion_findings(results).answer[0].startswith("It is open whether the tachocline changes")

    first = printed(results.isel(epoch=[0]))
    assert "It is open whether the width has an upper bound at 68.3% and 95%" in first
    assert "runs off" not in first
