import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid

from mcflow.common.errors import McflowError
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import turning_points
from mcflow.sun.oscillations import mesh
from mcflow.sun.oscillations.kernels import MissingModes, model_kernels
from mcflow.sun.oscillations.solver import Oscillations


@pytest.fixture(scope="module")
def model_s(shared):
    return load_model(shared / "data/models/modelS.fgong")


@pytest.fixture(scope="module")
def solver(model_s):
    return Oscillations(model_s)


@pytest.fixture(scope="module")
def reference(shared):
    return np.genfromtxt(shared / "reference/modelS_modes.csv", delimiter=",", names=True, dtype=None)


def running_integral(kernel, x, at):
    return np.array([np.interp(at, x, row) for row in cumulative_trapezoid(kernel, x, initial=0)])


def test_frequencies_and_beta_match_adipls(model_s, reference):
    kernels = model_kernels(model_s, reference["l"], reference["n"])
    frequency_error = np.abs(kernels.frequency - reference["frequency_uhz"]).max()
    beta_error = np.abs(kernels.beta - reference["beta"]).max()
    print(f"\n{kernels.l.size} modes: frequency within {frequency_error:.3f} µHz, β within {beta_error:.1e}")
    assert kernels.l.size == 2277
    assert frequency_error < 1
    assert beta_error < 3e-4
    assert kernels.x[0] == 0
    assert np.all(np.diff(kernels.x) > 0)
    np.testing.assert_allclose(np.trapezoid(kernels.kernel, kernels.x), kernels.beta, rtol=1e-13)


def test_running_integrals_match_adipls(model_s, shared):
    theirs = np.load(shared / "reference/modelS_kernels.npz")
    ours, x = model_kernels(model_s, theirs["l"], theirs["n"]), theirs["x"]
    error = np.abs(running_integral(ours.kernel, ours.x, x) - running_integral(theirs["kernel"], x, x)).max()
    print(f"\nrunning integrals within {error:.1e}")
    assert error < 2e-3


def test_a_finer_mesh_changes_little(model_s, shared, monkeypatch):
    modes = np.load(shared / "reference/modelS_kernels.npz")
    ours = model_kernels(model_s, modes["l"], modes["n"])
    monkeypatch.setattr(mesh, "CELLS", 8 * mesh.CELLS)
    finer = Oscillations(model_s)
    frequency, kernel, _ = finer.rotation_kernels(ours.l, ours.n)
    shift = np.abs(frequency - ours.frequency).max()
    change = np.abs(
        running_integral(kernel, finer.rotation_x, ours.x) - running_integral(ours.kernel, ours.x, ours.x)
    )
    print(f"\n8 times the cells: frequency moves {shift:.3f} µHz, running integrals {change.max():.1e}")
    assert shift < 0.01
    assert change.max() < 1e-4


@pytest.mark.parametrize("name", ["modelS.amdl", "mesa.fgong", "solar.mesa"])
def test_other_models_label_their_modes_alike(shared, reference, model_s, name):
    """Frequencies scale with √(GM/R³), so a wrong n would be off by a whole spacing of 135 µHz or more."""
    model = load_model(shared / "data/models" / name)
    modes = reference[::7]
    scaled = model_kernels(model, modes["l"], modes["n"]).frequency * model_s.frequency_unit
    assert np.abs(scaled / model.frequency_unit - modes["frequency_uhz"]).max() < 135 / 2


def test_every_observed_mode_is_found(shared, model_s):
    files = [path for path in (shared / "data/splittings").rglob("*") if path.is_file()]
    modes = np.unique(np.concatenate([np.loadtxt(path, usecols=(0, 1)) for path in files]), axis=0)
    l, n = modes[modes[:, 0] >= 1].T
    assert len(files) == 23
    for model in (model_s, load_model(None)):
        kernels = model_kernels(model, l, n)
        assert np.all((kernels.beta > 0.98) & (kernels.beta < 1))


def test_high_degree_f_modes_are_surface_gravity_waves(model_s):
    """ω² = g k = GM L/r³, averaged over the layers where the mode lives."""
    modes = model_kernels(model_s, [300, 600, 1000], [0, 0, 0])
    mean = np.trapezoid(modes.kernel[:, 1:] / modes.x[1:] ** 3, modes.x[1:]) / modes.beta
    expected = model_s.frequency_unit * np.sqrt(np.sqrt(modes.l * (modes.l + 1)) * mean)
    np.testing.assert_allclose(modes.frequency, expected, rtol=5e-3)


@given(l=st.integers(1, 2000))
def test_every_order_up_to_the_cut_off_is_found_in_order(solver, l):
    n = np.arange(l == 1, solver.highest_order(l) + 1)
    frequency, *_ = solver.rotation_kernels(np.full(n.size, l), n)
    assert frequency[0] > 0
    assert np.all(np.diff(frequency) > 1)
    assert solver.rotation_kernel(l, int(n[-1]) + 2) is None


@given(modes=st.lists(st.tuples(st.integers(1, 100), st.integers(1, 12)), min_size=1, max_size=5))
def test_a_kernel_does_not_depend_on_its_company_or_the_cache(model_s, solver, modes):
    together = model_kernels(model_s, *zip(*modes, strict=True))
    for row, (l, n) in enumerate(modes):
        frequency, kernel, _ = solver.rotation_kernel(l, n)
        assert (together.l[row], together.n[row], together.frequency[row]) == (l, n, frequency)
        assert np.array_equal(together.kernel[row], kernel)
    assert together.beta[-1] == model_kernels(model_s, [l], [n]).beta[0]


@pytest.mark.parametrize(
    ("l", "n", "cause"),
    [
        (20, 40, "acoustic cut-off, 5203 µHz"),
        (20, 10**12, "acoustic cut-off"),
        (2, -1, "g modes"),
        (1, 0, "no f mode"),
        (0, 20, "radial"),
        (-3, 5, "between 1 and 2000"),
        (10**9, 1, "between 1 and 2000"),
    ],
)
def test_a_mode_the_model_lacks_is_named_with_the_cause(model_s, l, n, cause):
    with pytest.raises(
        MissingModes, match=rf"modelS.fgong: no kernel for l = {l}, n = {n} .*{cause}"
    ) as caught:
        model_kernels(model_s, [5, l, 6, l], [10, n, 10, n])
    assert caught.value.indices.tolist() == [1, 3]
    assert pickle.loads(pickle.dumps(caught.value)).indices.tolist() == [1, 3]


def test_a_malformed_request_is_refused(model_s):
    with pytest.raises(McflowError, match="whole numbers"):
        model_kernels(model_s, [1.5], [10])
    with pytest.raises(McflowError, match="do not pair"):
        model_kernels(model_s, [1, 2], [10])


def test_an_empty_request_gives_no_rows(model_s, tmp_path, monkeypatch):
    monkeypatch.setenv("MCFLOW_CACHE_DIR", str(tmp_path))
    assert model_kernels(model_s, [], []).kernel.shape == (0, mesh.CELLS + 1)


def test_select_reorders_and_refuses(model_s):
    kernels = model_kernels(model_s, [5, 6, 7], [10, 11, 12])
    chosen = kernels.select([7, 5], [12, 10])
    assert np.array_equal(chosen.kernel, kernels.kernel[[2, 0]])
    assert np.array_equal(chosen.frequency, kernels.frequency[[2, 0]])
    with pytest.raises(MissingModes, match="l = 6, n = 10") as caught:
        kernels.select([5, 6], [10, 10])
    assert caught.value.indices.tolist() == [1]


def test_kernels_lie_above_their_turning_points(model_s):
    kernels = model_kernels(model_s, [1, 20, 60, 99, 100, 300], [20, 10, 10, 3, 0, 0])
    radii = turning_points(model_s, kernels.l, kernels.frequency)
    below = running_integral(kernels.kernel, kernels.x, radii).diagonal()
    assert np.all(np.diff(radii) > 0)
    assert np.all((below > 0) & (below < np.where(kernels.n, 0.1, 0.3)))
