"""Whatever a result depends on identifies its study, and stores that record less still resume."""

import gzip
import json
import shutil

import numpy as np
import pytest
import zarr

from mcflow import McflowError, McflowWarning
from mcflow.study.inputs.origin import Origin, Source
from mcflow.study.provenance import differences, provenance
from mcflow.sun.mode_set import lowl_like
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import SOLAR_GM, SOLAR_RADIUS
from mcflow.sun.oscillations.kernels import structure_kernels
from mcflow.workflow.schema import Workflow
from tests import here

pytestmark = pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")

G = 6.6743e-8


def write_profile(path, settling=0.03, g=G, gm=SOLAR_GM, mass_error=0.0):
    """The built-in Sun as a MESA profile, with so much less hydrogen at depth, or none for None."""
    sun, mass = load_model(None), gm / g
    faces = sun.x[:0:-1]
    middles = np.cbrt((faces**3 + np.append(faces[1:], 0) ** 3) / 2)
    columns = {
        "mass": sun.mass[:0:-1] * (1 - mass_error * np.sin(np.pi * faces) ** 2),
        "radius": faces,
        "rho": np.exp(np.interp(middles, sun.x, np.log(sun.density))) * mass / SOLAR_RADIUS**3,
        "pressure": np.exp(np.interp(middles, sun.x, np.log(sun.pressure))) * gm * mass / SOLAR_RADIUS**4,
        "gamma1": np.interp(middles, sun.x, sun.gamma1),
    }
    if settling is not None:
        columns["h1"] = np.interp(middles, [0, 0.25, 0.6, 0.71], [0.35, 0.7, 0.74 - settling, 0.74])
    header = ["star_mass photosphere_r msun rsun", f"1 1 {mass} {SOLAR_RADIUS}", "1 2 3", " ".join(columns)]
    np.savetxt(path, np.transpose(list(columns.values())), header="\n".join(header), comments="")
    return path


@pytest.fixture(scope="module")
def frequencies(tmp_path_factory):
    """The built-in Sun's own frequencies with noise, and with a few f modes."""
    modes = lowl_like()
    l, n = [*modes.l[::14], *range(150, 156)], [*modes.n[::14], *[0] * 6]
    nu = structure_kernels(load_model(None), l, n).frequency + np.random.default_rng(1).normal(
        0, 0.01, len(l)
    )
    path = tmp_path_factory.mktemp("identity") / "modes.txt"
    np.savetxt(path, np.transpose([l, n, nu, 0 * nu + 0.01]), header="l n nu error")
    return path


def structure(frequencies, model, out=None, **settings):
    settings = {"grid.points": 50} | {key.replace("_", ".", 1): value for key, value in settings.items()}
    return here.structure(frequencies, model, out=out, settings=settings, calibrate=False).load()


@pytest.fixture(scope="module")
def finished(frequencies):
    structure(
        frequencies, write_profile(frequencies.with_name("sun.data")), frequencies.with_name("sun.zarr")
    )
    return frequencies.with_name("sun.zarr")


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "sun.zarr")


def as_released(store):
    """Take from a store's attributes what the first releases did not record."""
    for folder in (store, store / "fits"):
        group = zarr.open_group(folder, mode="r+")
        inputs, workflow = json.loads(group.attrs["inputs"]), json.loads(group.attrs["workflow"])
        del inputs["model.file"][0]["details"], workflow["model"]["gravitational_constant"]
        group.attrs.update(inputs=json.dumps(inputs), workflow=json.dumps(workflow))


@pytest.mark.parametrize("is_released", [False, True])
@pytest.mark.parametrize("settling", [0.015, None])
def test_another_composition_is_another_study(frequencies, store, tmp_path, is_released, settling):
    if is_released:
        as_released(store)
    with pytest.raises(McflowError, match=r"different study:\n.*the composition of sun.data"):
        structure(frequencies, write_profile(tmp_path / "sun.data", settling), store)


def test_a_released_store_resumes_with_its_model_gzipped(frequencies, store, tmp_path):
    as_released(store)
    (tmp_path / "sun.gz").write_bytes(gzip.compress(frequencies.with_name("sun.data").read_bytes()))
    assert structure(frequencies, tmp_path / "sun.gz", store).r_cz_fit == pytest.approx(0.712, abs=0.005)


def test_another_column_of_masses_is_another_study_with_other_kernels(frequencies, store, tmp_path):
    changed = write_profile(tmp_path / "sun.data", mass_error=1e-6)
    with pytest.raises(McflowError, match=r"the mass profile of sun\.data"):
        structure(frequencies, changed, store)
    models = [load_model(path) for path in (changed, frequencies.with_name("sun.data"))]
    first, second = (structure_kernels(model, [2], [10]).frequency for model in models)
    assert first != second


def test_another_g_is_another_study(frequencies, store):
    with pytest.raises(McflowError, match=r"the G of sun.data was 6.6743e-08, and is now 6.672e-08"):
        structure(
            frequencies, frequencies.with_name("sun.data"), store, model_gravitational_constant=6.672e-8
        )


def test_the_seismic_radius_does_not_depend_on_the_models_constants(frequencies, tmp_path):
    model = write_profile(tmp_path / "other.data", g=6.67168e-8, gm=1.0004 * SOLAR_GM)
    assert float(structure(frequencies, model).radius_difference) == pytest.approx(0, abs=5e-6)


def test_a_released_store_keeps_its_guessed_g_and_says_so(frequencies, tmp_path):
    model, store = write_profile(tmp_path / "g.data", g=6.67168e-8), tmp_path / "g.zarr"
    begun = structure(frequencies, model, store, model_gravitational_constant="by-mass")
    as_released(store)
    with pytest.warns(McflowWarning, match=r"G is taken as 6.6743e-08.*the file points to 6.671"):
        resumed = structure(frequencies, model, store)
    assert resumed.sound_speed_difference.equals(begun.sound_speed_difference)


def test_the_units_of_a_linear_problem_identify_it(tmp_path):
    x = np.linspace(0, 1, 50)
    problem = {"x": x, "kernel": np.cos(np.outer(range(12), 3 * x)), "data": np.arange(12.0), "sigma": 1.0}
    options = {"out": tmp_path / "own.zarr", "settings": {"grid.points": 20}, "calibrate": False}
    here.invert(problem | {"units": "K"}, **options)
    with pytest.raises(McflowError, match=r"the unit of .* was K, and is now Pa"):
        here.invert(problem | {"units": "Pa"}, **options)


def test_a_series_may_be_renamed_but_not_given_other_dates(tmp_path):
    def series(*names):
        sources = [Source(name, content=str(index)) for index, name in enumerate(names)]
        return provenance("tachocline", Workflow(), Origin({"observations.file": sources}))

    stored = series("hmi.6328.36", "hmi.6400.36")
    assert not differences(tmp_path, stored, series("2010-04-30.txt", "hmi.6400.36.gz"))
    assert not differences(tmp_path, stored, series("a.txt", "b.txt"))
    assert differences(tmp_path, stored, series("hmi.6328.36", "hmi.6472.36")) == [
        "observations.file: hmi.6472.36 is of 2010-09-21, and was of 2010-07-11"
    ]
