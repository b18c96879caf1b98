"""What a store says of the data when a method in two dimensions takes the coefficients and not their sums."""

from functools import partial

import numpy as np
import xarray as xr

from mcflow.analysis.outlier_chi2 import outlier_chi2
from mcflow.common.arrays import Floats
from mcflow.inversion.methods.interface import Method2D
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.two_d.coefficient_set import CoefficientSet, typical_errors
from mcflow.inversion.two_d.kernels import Kernels2D
from mcflow.inversion.two_d.series import Member, MemberDesign, Series
from mcflow.store.layout import Cell, Layout, position
from mcflow.study.axes import CASE_AXES
from mcflow.study.frames import coordinate, tabulate
from mcflow.study.inputs.coefficients import Inputs2D
from mcflow.study.inputs.records import Inputs
from mcflow.workflow.schema import Workflow

#: Where modes are counted by the reason for leaving them out, those that are used have this key.
USED = ""
ALL_CLIPPED = "every coefficient clipped as an outlier"


def describe_data_in_2d(
    workflow: Workflow, layout: Layout, inputs: Inputs, coefficients: Inputs2D
) -> xr.Dataset:
    """Count the modes and the clipped values, and find the part of χ² that is due to outliers.

    Returns ``modes_used`` and ``outlier_chi2``, with ``modes_left_out`` and ``values_clipped`` if they apply.
    """
    sets = [data.first(workflow.observations.fitted) for data in coefficients.sets]
    summary = _tabulate_mode_counts(workflow, layout, inputs, sets)
    if workflow.observations.clip is not None:
        summary["values_clipped"] = tabulate(
            layout, ["epoch"], lambda cell: sets[cell.get("epoch", 0)].clipped
        )

    squared_residuals = _squared_free_residuals(sets, coefficients.kernels)

    def outlier_chi2_at(cell: Cell) -> float:
        """The outliers' part of χ² for a cell's epoch and error scale; NaN for a method in one dimension."""
        if not _has_2d_method(workflow, layout, cell):
            return np.nan
        return outlier_chi2(squared_residuals[cell.get("epoch", 0)] / layout.value("scale", cell) ** 2)

    return summary.assign(outlier_chi2=tabulate(layout, ["epoch", "scale", "method"], outlier_chi2_at))


def _has_2d_method(workflow: Workflow, layout: Layout, cell: Cell) -> bool:
    """Whether the method of one cell of the study works in two dimensions."""
    return issubclass(workflow.methods[layout.value("method", cell)], Method2D)


def _tabulate_mode_counts(
    workflow: Workflow, layout: Layout, inputs: Inputs, sets: list[CoefficientSet]
) -> xr.Dataset:
    """Make ``modes_used`` and any ``modes_left_out``. They vary along `method` only if the methods differ."""
    axes = (*CASE_AXES, "method")
    counts_at = partial(_count_modes, workflow, layout, inputs, sets)

    # USED is the first key of every cell, and the reasons follow it.
    keys = list(dict.fromkeys(key for cell in layout.cells(axes) for key in counts_at(cell)))
    reasons = keys[1:]

    def row_at(cell: Cell) -> list[int]:
        """A cell's number of modes used, and then the number left out for each reason."""
        counts = counts_at(cell)
        return [counts.get(key, 0) for key in keys]

    table = tabulate(layout, axes, row_at, "reason")
    if "method" in table.dims and (table == table.isel(method=0)).all():
        table = table.isel(method=0)

    dataset = xr.Dataset({"modes_used": table[..., 0]})
    if reasons:
        dataset = dataset.assign(modes_left_out=table[..., 1:], reason=coordinate("reason", reasons))
    return dataset


def _count_modes(
    workflow: Workflow, layout: Layout, inputs: Inputs, sets: list[CoefficientSet], cell: Cell
) -> dict[str, int]:
    """How many modes a cell's method uses, under the key `USED`, and how many it leaves out, by reason."""
    epoch, latitude = position(cell, CASE_AXES)
    if not _has_2d_method(workflow, layout, cell):
        observed = inputs.cases[epoch, latitude].observed
        return {USED: len(observed.l)} | observed.left_out

    has_data = sets[epoch].sigma.any(axis=1)
    counts = {USED: int(has_data.sum())} | inputs.epochs[epoch].selected.left_out
    if not has_data.all():
        counts[ALL_CLIPPED] = int((~has_data).sum())
    return counts


def _squared_free_residuals(sets: list[CoefficientSet], kernels: Kernels2D) -> list[Floats]:
    """Square each epoch's residuals, in units of the errors, from an unregularised fit: shape (data,)."""
    series = Series(kernels.on_grid(RADIUS), typical_errors(sets, len(kernels.kernel)))
    squares = []
    for data in sets:
        residuals = MemberDesign(Member(series, data.rows, data.sigma)).free_residuals(data.values)
        squares.append(residuals[data.sigma > 0] ** 2)
    return squares
