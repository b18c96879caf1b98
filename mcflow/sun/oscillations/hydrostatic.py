"""Changes of a model that keep it in hydrostatic equilibrium, and keep its mass and radius."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.sparse.linalg import splu

from mcflow.common.arrays import Floats
from mcflow.sun.models.model import SolarModel


def changed(model: SolarModel, x: Floats, sound_speed: Floats, density: Floats) -> SolarModel:
    """The model with these changes of ln c² and ln ρ at the radii ``x``; that of ρ up to a constant.

    Only the changes of the mass and the pressure are integrated, so the model's own rounding stays as it is.
    """
    r = model.x
    factor = np.exp(np.interp(r, x, density))
    shells = np.diff(model.mass) * _middles(factor)
    factor *= model.mass[-1] / shells.sum()
    mass = np.append(0, np.cumsum(shells)) * (model.mass[-1] / shells.sum())
    weight = factor * np.append(factor[0], mass[1:] / model.mass[1:])
    layers = np.append(-np.diff(model.pressure) * _middles(weight), model.pressure[-1] * weight[-1])
    pressure = np.cumsum(layers[::-1])[::-1]
    gamma1 = model.gamma1 * np.exp(np.interp(r, x, sound_speed)) * factor * model.pressure / pressure
    return replace(
        model, digest="", mass=mass, pressure=pressure, density=model.density * factor, gamma1=gamma1
    )


class Stratification:
    """A model on the radii ``x``, in terms of Γ₁ and the Ledoux discriminant A = dlnp/dlnr / Γ₁ − dlnρ/dlnr.

    A can jump, so it is held as its integral over ln r, ``buoyancy``.
    """

    def __init__(self, model: SolarModel, x: Floats) -> None:
        logs = np.log([model.pressure, model.density])
        own = cumulative_trapezoid(1 / model.gamma1, logs[0], initial=0) - logs[1]
        columns = PchipInterpolator(model.x, [*logs, model.gamma1, own], axis=1)(x)
        self.x = x
        self.log_pressure, self.density = columns[0], np.exp(columns[1])
        self.gamma1, self.buoyancy = columns[2:]
        self.speed = np.sqrt(self.gamma1 * np.exp(columns[0] - columns[1]))
        steps = np.diff(x) / 2
        self.weights = np.append(steps, 0) + np.append(0, steps)

    def response(self, buoyancy: Floats, gamma1: Floats) -> tuple[Floats, Floats]:
        """δc²/c² and δρ/ρ for small changes of ``buoyancy`` and of ln Γ₁. All have the shape (x, any)."""
        size = len(self.x)
        step = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))
        mean, top, centre = abs(step) / 2, sparse.eye_array(1, size, k=size - 1), sparse.eye_array(1, size)
        fall, stiffness = np.diff(self.log_pressure), _middles(self.gamma1)
        shells = 4 * np.pi * np.diff(self.x) * _middles(self.density * self.x**2)
        mass = np.append(0, np.cumsum(shells))
        weight = sparse.diags_array(fall) @ mean
        equations = sparse.block_array(  # for δρ/ρ, δp/p and δm/m
            [
                [-step, sparse.diags_array(1 / stiffness) @ step, None],
                [-weight, step + weight, -weight],
                [-sparse.diags_array(shells) @ mean, None, step @ sparse.diags_array(mass)],
                [top, -top, None],
                [None, None, top],
                [centre, None, -centre],
            ],
            format="csc",
        )
        force = np.zeros((3 * size, buoyancy.shape[1]))
        force[: size - 1] = step @ buoyancy + weight @ gamma1 / stiffness[:, None]
        density, pressure, _ = np.split(splu(equations).solve(force), 3)
        return gamma1 + pressure - density, density


def _middles(values: Floats) -> Floats:
    return (values[1:] + values[:-1]) / 2
