"""A series in its shared coordinates, against dense least squares on the modes themselves."""

import numpy as np
import pytest

from mcflow.inversion.two_d.coefficient_set import CoefficientSet, typical_errors
from mcflow.inversion.two_d.design import Design2D
from mcflow.inversion.two_d.joint import JointData, JointEpoch, most_informative_equations
from mcflow.inversion.two_d.scatter import EpochResiduals, ScatterSums
from mcflow.inversion.two_d.series import Member, MemberDesign, Series
from mcflow.inversion.two_d.sums import add_all
from mcflow.sun.mode_set import coefficient_errors, lowl_like
from tests.synthetic import kernels_2d

RADIUS = np.r_[0, np.linspace(0.3, 1, 15)]
VARIATION = np.tril(np.ones((16, 16))) / 4


@pytest.fixture(scope="module")
def epochs():
    """Three, each with its own modes and errors. None has a₃."""
    random, typical = np.random.default_rng(0), coefficient_errors(lowl_like(), 3) * [1, 0, 1]
    response, found = kernels_2d().on_grid(RADIUS), []
    series = Series(response, typical, lambda s: VARIATION)
    for _ in range(3):
        rows = np.flatnonzero(random.random(len(typical)) < 0.3)
        design = Design2D(response, rows, typical[rows] * random.uniform(0.5, 2, (len(rows), 3)))
        values = response.predict(430 * np.eye(3, 1) + np.zeros(16))[rows] + design.sigma * random.normal(
            size=design.sigma.shape
        )
        found.append((design, Member(series, rows, design.sigma), values))
    return found


def test_a_member_has_the_residuals_and_leverages_of_plain_least_squares(epochs):
    design, member, values = epochs[0]
    alone, basis = MemberDesign(member), np.linalg.qr(design.matrix(2))[0]
    white = values[:, 2] * design.weights[:, 2]
    assert alone.free_residuals(values)[:, 2] == pytest.approx(white - basis @ (basis.T @ white), abs=1e-6)
    assert alone.leverage[:, 2] == pytest.approx(np.square(basis).sum(axis=1), abs=1e-4)


@pytest.mark.parametrize("l_max", [40, 1000])
def test_a_joint_design_is_generalised_least_squares(epochs, l_max):
    scales, gram, pull, terms = [1.0, 1.3, 1.1], 0, 0, []
    for (design, member, values), scale in zip(epochs, scales, strict=True):
        kept = lowl_like().l[design.rows] <= l_max
        epoch = JointEpoch(CoefficientSet(design.rows, values, design.sigma), member, scale, is_alone=False)
        terms.append(epoch.with_modes(lowl_like().l <= l_max).equations())
        matrix, white = design.matrix(0)[kept], (values * design.weights)[kept, 0]
        spread = matrix @ VARIATION
        weighted = np.linalg.solve(scale**2 * np.eye(len(matrix)) + spread @ spread.T, matrix).T
        gram, pull = gram + weighted @ matrix, pull + weighted @ white
    joint = JointData(member.series, add_all(terms))
    triangle, to_y = joint.factors(0)
    assert triangle.T @ triangle == pytest.approx(gram, abs=1e-7 * gram.max())
    assert triangle.T @ to_y @ joint.moments[0] == pytest.approx(pull, abs=1e-7 * abs(pull).max())
    assert not len(joint.factors(1).triangle)


def test_no_joint_matrix_passes_its_bound(epochs):
    sets = [CoefficientSet(design.rows, values, design.sigma) for design, _, values in epochs]
    response = epochs[0][0].response
    series = Series(response, typical_errors(sets, len(response.kernel)), lambda s: VARIATION)
    members = [Member(series, data.rows, data.sigma) for data in sets]
    joint = add_all(JointEpoch(*pair, 1.0, False).equations() for pair in zip(sets, members, strict=True))
    bound = most_informative_equations(series, len(sets)).grams[0]
    scale = np.diag(bound) ** -0.5
    ratios = np.linalg.eigvalsh(scale[:, None] * joint.grams[0] * scale)
    assert 0.9 < ratios.max() <= 1 + 1e-6


def test_the_scatter_of_runs_of_epochs_is_that_of_all_their_neighbours(epochs):
    residuals = [EpochResiduals(MemberDesign(member), values, 3) for _, member, values in epochs]
    first, second, third = map(ScatterSums.of_epoch, residuals)
    sigma = np.array([epoch.sigma for epoch in residuals])
    in_nhz = np.array([epoch.standardised for epoch in residuals]) * sigma
    variance = np.nanmean(np.diff(in_nhz, axis=0) ** 2 / (sigma[1:] ** 2 + sigma[:-1] ** 2))
    for sums in ((first + second) + third, first + (second + third)):
        assert sums.scatter(np.zeros(sigma.shape[1], int), 1).variance == pytest.approx([variance])
