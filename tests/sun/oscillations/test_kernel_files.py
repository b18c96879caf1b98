import gzip
from functools import partial

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.integrate import cumulative_trapezoid
from tomso import adipls

from mcflow.common.errors import McflowError
from mcflow.sun.models.loading import load_model
from mcflow.sun.oscillations import gyre_modes, kernel_files
from mcflow.sun.oscillations.kernel_files import kernels_dataset
from mcflow.sun.oscillations.kernels import model_kernels
from mcflow.workflow.schema import ModelSettings

read_kernels = partial(kernel_files.read_kernels, tolerance=ModelSettings().frequency_tolerance)


@pytest.fixture(scope="module")
def model_s(shared):
    return load_model(shared / "data/models/modelS.fgong")


@pytest.fixture
def rkr(shared):
    return shared / "data/adipls/modelS.rkr"


@pytest.fixture
def gyre_files(shared):
    return sorted((shared / "data/gyre").iterdir())


def distance(a, b):
    """The largest gap between the running integrals of two sets of kernels."""
    first, second = (cumulative_trapezoid(k.kernel, k.x, initial=0) for k in (a, b))
    return np.abs([np.interp(b.x, a.x, row) for row in first] - second).max()


def store(kernels, path):
    kernels_dataset(kernels).to_zarr(path, consolidated=False, encoding={"kernel": {"fill_value": np.nan}})
    return path


def write_hdf5(path, text_file, model, l=1):
    """A text mode file in GYRE's HDF5 layout, with the density."""
    x, *parts = np.loadtxt(text_file, skiprows=6, unpack=True)
    pair = np.dtype([("re", float), ("im", float)])
    with h5py.File(path, "w") as file:
        file.attrs.update(l=l, n_pg=19, freq=np.array((2831.26, 0), pair))
        file["x"], file["rho"] = x, np.exp(np.interp(x, model.x, np.log(model.density)))
        file["xi_r"] = np.rec.fromarrays(parts[:2], dtype=pair)
        file["xi_h"] = np.rec.fromarrays(parts[2:], dtype=pair)
    return path


@pytest.mark.parametrize("code", ["adipls", "gyre"])
def test_other_codes_agree_with_ours(model_s, rkr, gyre_files, code):
    theirs = read_kernels([rkr] if code == "adipls" else gyre_files, model_s)
    ours = model_kernels(model_s, [1, 1, 1], [19, 20, 21])
    frequency, beta = np.abs(theirs.frequency - ours.frequency).max(), np.abs(theirs.beta - ours.beta).max()
    print(f"\n{code}: {frequency:.2f} µHz, β {beta:.1e}, running integrals {distance(ours, theirs):.1e}")
    assert (theirs.l.tolist(), theirs.n.tolist()) == ([1, 1, 1], [19, 20, 21])
    assert frequency < 1
    assert beta < 3e-4
    assert distance(ours, theirs) < 2e-3


def test_beta_is_put_back_into_an_rkr_kernel(rkr, tmp_path):
    (tmp_path / "one").write_bytes(gzip.compress(rkr.read_bytes()[: rkr.stat().st_size // 3]))
    kernels, theirs = read_kernels([tmp_path / "one"], None), adipls.load_rkr(str(rkr))
    assert np.array_equal(kernels.kernel, theirs.css["beta_nl"][0] * theirs.K[:1])


def test_a_store_comes_back_bit_for_bit(model_s, tmp_path):
    kernels = model_kernels(model_s, [60, 5, 200], [7, 12, 0])
    back = read_kernels([store(kernels, tmp_path / "kernels")], None)
    for name in ("l", "n", "x", "kernel", "beta", "frequency"):
        assert np.array_equal(getattr(back, name), getattr(kernels, name))
    dataset = kernels_dataset(kernels)
    assert dataset.kernel.dims == ("mode", "x")
    assert all({"units", "long_name"} <= variable.attrs.keys() for variable in dataset.variables.values())


@pytest.mark.parametrize(("limit", "tolerance"), [(10_000, 1e-5), (3000, 1e-4)])
def test_different_meshes_are_joined(model_s, rkr, tmp_path, monkeypatch, limit, tolerance):
    monkeypatch.setattr(kernel_files, "MAX_POINTS", limit)
    ours = model_kernels(model_s, [30], [10])
    joined = read_kernels([rkr, store(ours, tmp_path / "kernels")], None)
    assert joined.n.tolist() == [19, 20, 21, 10]
    assert joined.x[0] == 0
    assert joined.x.size <= limit
    assert np.all(np.diff(joined.x) > 0)
    assert distance(joined.select([30], [10]), ours) < tolerance


def test_hdf5_with_its_own_density_needs_no_model(model_s, gyre_files, tmp_path):
    files = [write_hdf5(tmp_path / f"l{l}", gyre_files[0], model_s, l) for l in (0, 1)]
    kernels = read_kernels(files, None)
    assert (kernels.l.tolist(), kernels.frequency.tolist()) == ([1], [2831.26])
    np.testing.assert_allclose(kernels.kernel, read_kernels(gyre_files[:1], model_s).kernel)
    files[1].write_bytes(files[1].read_bytes()[:5000])
    with pytest.raises(McflowError, match="l1: the HDF5 file is cut off"):
        read_kernels(files, None)


def test_gyre_files_need_the_right_density(shared, gyre_files):
    for model in (None, load_model(None)):
        with pytest.raises(McflowError, match="mode_1: the file has no density"):
            read_kernels(gyre_files, model)
    with pytest.raises(McflowError, match=r"not computed from mesa\.fgong"):
        read_kernels(gyre_files, load_model(shared / "data/models/mesa.fgong"))


def test_a_repeated_mode_is_refused(model_s, rkr, gyre_files):
    with pytest.raises(McflowError, match=r"mode_2: repeats the mode l = 1, n = 20 of .*modelS.rkr"):
        read_kernels([rkr, gyre_files[1]], model_s)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: "\n".join(text.split("\n")[:300]), "x ends at 0.0.* cut off"),
        (lambda text: text[:-60], "line 2488: 3 numbers"),
        (lambda text: text.replace("-0.4114288972597577E+000", "NaN"), "point 2: a value is not a number"),
        (lambda text: text.replace("xi_h", "eul_P"), "needs xi_h"),
        (lambda text: text.replace("freq", "E").replace("omega", "H"), "no frequency in µHz"),
        (lambda text: "l n\n1 2\n", "not a file of kernels"),
    ],
)
def test_a_faulty_gyre_file_is_refused(model_s, gyre_files, tmp_path, edit, message):
    (tmp_path / "mode").write_text(edit(gyre_files[0].read_text()))
    with pytest.raises(McflowError, match=message):
        read_kernels([tmp_path / "mode"], model_s)


def test_other_faulty_inputs_are_refused(model_s, rkr, tmp_path):
    (tmp_path / "cut").write_bytes(rkr.read_bytes()[:-100])
    xr.Dataset({"width": ("a", [1.0])}).to_zarr(tmp_path / "cube", consolidated=False)
    holed = store(model_kernels(model_s, [5], [10]), tmp_path / "holed")
    (holed / "kernel/c/0/0").unlink()
    for path, message in [
        (tmp_path / "cut", "record 3: the file is cut off"),
        (tmp_path / "cube", "not a store of kernels"),
        (tmp_path, "not a store of kernels"),
        (
            holed,
            "l = 5, n = 10: the kernel's integral is nan and",
        ),  # xarray's fill value varies by release
        (tmp_path / "absent", "no such file"),
        (rkr.with_suffix(".agsm"), "must be an ADIPLS rkr file"),
    ]:
        with pytest.raises(McflowError, match=message):
            read_kernels([path], None)


@pytest.mark.parametrize("unit", [1e-6, 2e-6 * np.pi, 0.0864, None], ids=["Hz", "rad/s", "per day", "none"])
def test_a_gyre_mode_of_another_model_is_refused_in_any_unit(shared, tmp_path, unit):
    source = shared / "data/gyre/gyre.mode_1"
    items = gyre_modes.text_items(source, source.read_text())
    freq, omega = float(items["freq"]), float(items["omega"])
    with h5py.File(tmp_path / "mode.h5", "w") as file:
        file.attrs.update(l=1, n_pg=int(items["n_pg"]), omega=omega, freq=freq * unit if unit else omega)
        file.update({name: items[name] for name in ("x", "xi_r", "xi_h")})
    own, other = (load_model(shared / "data" / name) for name in ("models/modelS.fgong", "more/mesa.gyre"))
    assert read_kernels([tmp_path / "mode.h5"], own).frequency == pytest.approx(freq, rel=3e-4)
    with pytest.raises(McflowError, match=r"was (not )?computed from mesa\.gyre"):
        read_kernels([tmp_path / "mode.h5"], other)
