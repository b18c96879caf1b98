"""`model.seismic`, on a Sun whose structure is not the built-in one's; and modes above the cut-off."""

import json
from dataclasses import replace

import numpy as np
import pytest

import mcflow
from mcflow import McflowError, McflowWarning
from mcflow.inversion.two_d.kernels import Kernels2D
from mcflow.report.tables.data import data_table
from mcflow.study.inputs import seismic_model as module
from mcflow.study.inputs.model_verdict import REMAINING_DOUBT
from mcflow.study.inputs.seismic_model import seismic_model
from mcflow.sun.frequencies import Frequencies
from mcflow.sun.mode_set import coefficient_errors, lowl_like
from mcflow.sun.models.loading import load_model
from mcflow.sun.oscillations.hydrostatic import perturbed_model
from mcflow.sun.oscillations.kernels import model_kernels
from mcflow.sun.splittings import degree_factors, read_splittings
from tests import here
from tests.disturbing import options
from tests.support import run_mcflow
from tests.synthetic import SMALL, SUN, write_coefficients

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")]

BUILT_IN = load_model(None)
#: Sound is 1.5% faster under the convection zone, as it is in the Sun against a model of low metallicity.
FASTER = 0.03 * np.exp(-(((BUILT_IN.x - 0.62) / 0.09) ** 2))
RADIUS = 0.98
TRUE_MODEL = replace(
    perturbed_model(BUILT_IN, BUILT_IN.x, FASTER, 0 * FASTER),
    frequency_unit=BUILT_IN.frequency_unit * RADIUS**-1.5,
)
QUICK = {"realizations": 40, "calibration.widths": [0.02, 0.06], "observations.latitude": 0}
FEW = {"observations.l_max": 40, "observations.coefficients": 2}


def write_true_sun(path, frequency=lambda exact: exact):
    """Exact a₁, a₃ and a₅ of a third of the built-in modes, with what ``frequency`` makes of their own."""
    modes = lowl_like()
    l, n, sigma = modes.l[::3], modes.n[::3], 0.2 * coefficient_errors(modes, 3)[::3]
    kernels = model_kernels(TRUE_MODEL, l, n)
    values = Kernels2D(kernels.x, kernels.kernel, kernels.horizontal, degree_factors(l, 3)).predict(SUN)
    table = np.c_[l, n, frequency(kernels.frequency), values, sigma]
    np.savetxt(path, table, "%.9g", ",", header="l,n,nu,a1,a3,a5,e_a1,e_a3,e_a5", comments="")
    return path


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_true_sun(tmp_path_factory.mktemp("data") / "sun.csv")


@pytest.fixture(scope="module")
def corrected(data):
    return here.tachocline(data, settings=QUICK)


def verdict(results):
    return json.loads(results.attrs["seismic"])


def test_the_corrected_model_has_the_suns_sound_speed_and_radius(data):
    corrected = seismic_model([read_splittings(data)], BUILT_IN)
    is_interior = (BUILT_IN.x > 0.4) & (BUILT_IN.x < 0.95)
    assert abs(corrected.sound_speed / TRUE_MODEL.sound_speed - 1)[is_interior].max() < 1e-3
    assert corrected.frequency_unit == pytest.approx(TRUE_MODEL.frequency_unit, rel=1e-3)


def test_the_order_of_the_files_does_not_matter_and_a_second_call_computes_nothing(data, monkeypatch):
    exact = read_splittings(data)
    corrected = seismic_model([exact], BUILT_IN)
    monkeypatch.delattr(module, "_compute_correction")
    lower, higher = (replace(exact, frequency=exact.frequency + shift) for shift in (-0.2, 0.3))
    for files in [lower, exact, higher], [higher, lower, exact]:
        assert seismic_model(files, BUILT_IN).digest == corrected.digest != BUILT_IN.digest


def test_a_model_is_left_alone_by_its_own_frequencies(data):
    assert seismic_model([read_splittings(data)], TRUE_MODEL) is TRUE_MODEL


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda exact: exact * np.nan, "fewer than 30 p modes"),
        (lambda exact: exact.round(-2), "too rough"),
        (lambda exact: exact * 0.8, "not those of any star like the model"),
    ],
)
def test_frequencies_that_cannot_correct_a_model_are_refused_with_the_cause(data, spoil, cause):
    exact = read_splittings(data)
    spoilt = Frequencies(data, exact.l, exact.n, spoil(exact.frequency), np.ones(len(exact.l)))
    with pytest.raises(McflowError, match=cause):
        seismic_model([spoilt], BUILT_IN)


def test_the_correction_finds_the_true_centre_and_without_it_a_caution_gives_the_miss(data, corrected):
    assert abs(corrected.r_c_fit - SUN.r_c) < 0.001
    assert verdict(corrected)["radius_difference"] == pytest.approx(RADIUS - 1, abs=0.001)
    assert not corrected.attrs["stand_ins"] and "model" not in corrected.attrs["cautions"]
    assert "frequencies differ" not in corrected.attrs["notes"]

    with pytest.warns(McflowWarning, match="to put the centre about 0.00.* too low"):
        as_given = here.tachocline(data, settings=QUICK | {"model.seismic": False})
    miss = (corrected.r_c_fit - as_given.r_c_fit).item()
    assert miss > 0.003 and verdict(as_given)["centre_shift"] == pytest.approx(miss, rel=0.3)


def test_the_doubt_that_remains_is_in_the_centres_error(data, corrected, tmp_path):
    """The same kernels, once they are ready, get neither the doubt nor a caution."""
    run_mcflow("kernels", data, "--set=model.seismic=true", "--out", tmp_path / "kernels.zarr")
    ready = here.tachocline(data, settings=QUICK | {"model.kernels": tmp_path / "kernels.zarr"})
    assert corrected.r_c_error.item() == pytest.approx(np.hypot(ready.r_c_error.item(), REMAINING_DOUBT))
    assert corrected.prolateness_error == ready.prolateness_error
    assert "model" not in ready.attrs["cautions"]
    with pytest.raises(McflowError, match=r"model\.kernels are ready"):
        here.invert(data, settings={"model.kernels": tmp_path / "kernels.zarr", "model.seismic": True})


def test_invert_cautions_of_a_far_model_unless_it_corrects_it(data, tmp_path):
    said = run_mcflow("invert", data, "--no-calibrate", cwd=tmp_path).stdout
    assert "Caution: The solar model is far enough" in said
    corrected = here.invert(data, settings={"model.seismic": True}, calibrate=False)
    assert ["model", "built-in Sun, corrected to the data's frequencies"] in data_table(corrected).rows
    assert "cautions" not in corrected.attrs


def test_frequencies_from_a_formula_leave_the_model_as_it_is_and_the_answer_says_so(tmp_path):
    with pytest.warns(McflowWarning, match="cannot be judged against the data: .* too rough"):
        results = here.tachocline(write_coefficients(tmp_path / "duvall.csv"), settings=FEW, calibrate=False)
    assert "cannot be judged" in results.attrs["cautions"] and results.attrs["stand_ins"] == "built-in Sun"
    with pytest.warns(McflowWarning, match="cannot be judged"):
        here.run({"realizations": 1}, settings=SMALL | {"model.seismic": True, "truth.width": 0.05})


def test_a_skipped_file_has_no_say_in_the_model(data, tmp_path):
    other_star = write_true_sun(tmp_path / "other.csv", lambda exact: 1.3 * exact)
    settings = {"model.seismic": True}
    alone = here.invert(data, settings=settings, calibrate=False)
    beside = here.invert([other_star, data], settings=settings, calibrate=False, skip_bad=True)
    assert verdict(beside) == verdict(alone) and beside.r_c_fit == alone.r_c_fit


def test_a_store_that_was_begun_without_it_grows_without_it(data, tmp_path):
    def run(count, *more):
        run_mcflow("tachocline", data, *options(QUICK | {"realizations": count}), *more, cwd=tmp_path)

    # Make it look as the last release wrote it.
    run(8, "--set=model.seismic=false")
    (store,) = (tmp_path / "results").glob("*.zarr")
    centre = mcflow.open(store).r_c_fit.item()
    for path in store.rglob("zarr.json"):
        group = json.loads(path.read_text())
        if group["attributes"].pop("seismic", None):
            group["attributes"]["workflow"] = group["attributes"]["workflow"].replace('"seismic":false,', "")
            path.write_text(json.dumps(group))

    for count, more in (12, []), (16, ["--out", store]):
        run(count, *more)
        assert mcflow.open(store / "calibration").realization.size == count
        assert mcflow.open(store).r_c_fit.item() == centre
    with pytest.raises(McflowError, match=r"model\.seismic was false, and is now true"):
        here.tachocline(data, out=store, settings=QUICK | {"model.seismic": True})

    # One for which the user declined it does not stand in for the default.
    run(16, "--set=model.seismic=false", "--no-calibrate", "--overwrite")
    run(16, "--no-calibrate")
    assert len(list((tmp_path / "results").glob("*.zarr"))) == 2


def test_modes_above_the_cut_off_are_left_out_and_counted(data, tmp_path):
    high = tmp_path / "high.csv"
    high.write_text(data.read_text() + "20,45,6900,440,20,-4,1,1,1\n21,45,6950,440,20,-4,1,1,1\n")
    settings = SMALL | {"model.seismic": True}

    with_them, without = (here.invert(file, settings=settings, calibrate=False) for file in (high, data))
    assert with_them.modes_left_out.sel(reason="above the model's acoustic cut-off") == 2
    assert with_them.r_c_fit == without.r_c_fit

    cube = here.run({"realizations": 1}, settings=settings | {"observations.file": high, "truth.width": 0.05})
    assert "acoustic cut-off: 2." in cube.attrs["notes"]
    done = run_mcflow("kernels", high, *options(settings), "--out", tmp_path / "kernels.zarr")
    assert "acoustic cut-off: 2." in done.stderr
