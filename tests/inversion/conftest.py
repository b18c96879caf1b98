"""The paper-size problem, on the built-in Sun and mode set."""

from dataclasses import dataclass

import numpy as np
import pytest

from mcflow.inversion.design import Design
from mcflow.inversion.erf import ErfProfile
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.lambdas import LambdaScan, LambdaTrials
from mcflow.inversion.methods.artur.pipeline import ProfileInverter
from mcflow.study.inputs.loading import load_inputs
from mcflow.workflow.loading import load_workflow


@dataclass
class Batch:
    """Simulated data both as the paper writes them (R and W) and as mcflow takes them."""

    radius: np.ndarray
    r: np.ndarray
    w: np.ndarray
    inverter: ProfileInverter
    scan: object


@pytest.fixture(scope="session")
def design() -> Design:
    return load_inputs(load_workflow("paper")).design()


@pytest.fixture(scope="session")
def simulate(design):
    forward = design.forward
    fitter = ErfFitter(forward.radius, (0.4, 0.8), "none")

    def batch(count=16, width=0.03, scale=1.0, order=1, jump=30.0):
        sigma = design.sigma * scale
        exact = forward.predict([ErfProfile(430, 430 + jump, 0.7, width)])[0]
        w = exact / sigma + np.random.default_rng(7).normal(size=(count, len(sigma)))
        y = w @ design.basis
        problem = design.problem(order).with_errors_times(scale)
        inverter = ProfileInverter(problem, fitter, forward.positions, design.steps_at)
        scan = LambdaScan(
            LambdaTrials(problem), problem.data(y, np.square(w - y @ design.basis.T).sum(axis=1))
        )
        return Batch(forward.radius, forward.response / sigma[:, None], w, inverter, scan)

    return batch
