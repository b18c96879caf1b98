from dataclasses import replace

import numpy as np
import pytest

from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import convection_base


@pytest.mark.parametrize(
    ("name", "base"),
    [("more/mesa.profile.gz", 0.733), ("more/mesa.gyre", 0.733), ("models/modelS.fgong", 0.7115)],
)
def test_real_models(shared, name, base):
    assert convection_base(load_model(shared / "data" / name)) == pytest.approx(base, abs=0.0015)


@pytest.mark.parametrize("radius", [0.3, 0.65, 0.75, 0.85, 0.95])
@pytest.mark.parametrize("step", [0.95, 1.05])
def test_one_stray_shell_does_not_move_it(radius, step):
    sun = load_model(None)
    stepped = replace(sun, density=sun.density * np.where(sun.x > radius, step, 1))
    assert convection_base(stepped) == convection_base(sun) == pytest.approx(0.713, abs=0.0015)


def test_a_file_of_five_digits_is_enough():
    sun = load_model(None)
    rounded = replace(sun, density=np.array([float(f"{each:.4e}") for each in sun.density]))
    assert convection_base(rounded) == pytest.approx(0.713, abs=0.002)


def test_a_star_that_is_stable_throughout_has_none():
    sun = load_model(None)
    assert np.isnan(convection_base(replace(sun, density=sun.pressure**0.75)))
