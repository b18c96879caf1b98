"""A seed gives the same noise whatever LAPACK makes of the vectors that it leaves open."""

import numpy as np
import pytest
import scipy.linalg

import mcflow
from mcflow.inversion.signs import settled_root
from mcflow.inversion.tachocline.steps import principal_steps
from tests import here
from tests.synthetic import write_coefficients

pytestmark = pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")


def use_another_lapack(monkeypatch):
    """Flip the signs of eigenvectors and singular vectors at random."""
    random = np.random.default_rng(0)

    def flipping(decompose):
        def flipped(*arguments, **options):
            factors = decompose(*arguments, **options)
            if not isinstance(factors, tuple):
                return factors
            if len(factors) == 2:
                return factors[0], factors[1] * random.choice([-1, 1], factors[1].shape[1])
            left, values, right = factors
            signs = random.choice([-1, 1], len(values))
            left[:, : len(values)] *= signs
            right[: len(values)] *= signs[:, None]
            return left, values, right

        return flipped

    for library in (np.linalg, scipy.linalg):
        for name in ("eigh", "svd"):
            monkeypatch.setattr(library, name, flipping(getattr(library, name)))
    principal_steps.cache_clear()


def test_a_root_depends_on_its_covariance_alone():
    random = np.random.default_rng(0)
    root = random.normal(size=(30, 12))
    rotation, _ = np.linalg.qr(random.normal(size=(12, 12)))
    settled = settled_root(root)
    assert settled @ settled.T == pytest.approx(root @ root.T, abs=1e-12)
    assert settled_root(root @ rotation) == pytest.approx(settled, abs=1e-10)


@pytest.mark.long
def test_a_tachocline_has_the_same_simulations(tmp_path, monkeypatch):
    data = write_coefficients(tmp_path / "sun.csv", count=2)

    def simulate(name):
        here.tachocline(
            data, out=tmp_path / name, settings={"realizations": 8, "calibration.widths": [0, 0.1]}
        )
        return [mcflow.open(tmp_path / name / folder).load() for folder in ("choices", "calibration")]

    choices, widths = simulate("one.zarr")
    use_another_lapack(monkeypatch)
    other_choices, other_widths = simulate("other.zarr")
    assert other_choices.r_c_by_choice.values == pytest.approx(choices.r_c_by_choice.values, abs=1e-4)
    assert other_widths.centre_miss.values == pytest.approx(widths.centre_miss.values, abs=1e-4)


def test_a_study_in_two_dimensions_has_the_same_realizations(monkeypatch):
    workflow = {
        "realizations": 8,
        "truth": {"sun": "solar", "width": 0.05},
        "inversion": {"method": "forward"},
    }
    settings = {"observations.l_max": 60, "observations.coefficients": 2}
    centres = here.run(workflow, settings=settings).r_c_fit.values
    use_another_lapack(monkeypatch)
    assert here.run(workflow, settings=settings).r_c_fit.values == pytest.approx(centres, abs=1e-4)
