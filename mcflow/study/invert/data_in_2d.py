"""What a store says of the data when a method in two dimensions takes the coefficients and not their sums."""

from functools import lru_cache, partial

import numpy as np
import xarray as xr

from mcflow.analysis.outlier_chi2 import outlier_chi2
from mcflow.common.arrays import Floats
from mcflow.inversion.methods.interface import Method2D
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.two_d.coefficient_set import CoefficientSet, typical_errors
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
    """Count the data that a method in radius and latitude uses, and find how much χ² outliers add.

    ``coefficients`` has each epoch's odd a-coefficients, and ``layout`` the axes of the results. Returns a
    Dataset with ``modes_used`` and ``outlier_chi2``, and with ``modes_left_out`` and ``values_clipped`` if
    they apply.
    """
    sets = [data.first(workflow.observations.fitted) for data in coefficients.sets]
    summary = _tabulate_mode_counts(workflow, layout, inputs, sets)
    if workflow.observations.clip is not None:
        summary["values_clipped"] = tabulate(
            layout, ["epoch"], lambda cell: sets[cell.get("epoch", 0)].clipped
        )

    series = Series(coefficients.kernels.on_grid(RADIUS), typical_errors(sets, len(inputs.forward.response)))

    @lru_cache(maxsize=1)  # the error scales and methods of an epoch follow one another
    def squared_residuals(epoch: int) -> Floats:
        """The squared residuals of the data set with the index ``epoch``, over their errors, flattened."""
        return _squared_free_residuals(sets[epoch], series)

    def outlier_chi2_at(cell: Cell) -> float:
        """The part of χ² that is due to outliers, at the epoch, error scale and method that ``cell`` indexes.

        It is NaN for a method in one dimension.
        """
        if not _has_2d_method(workflow, layout, cell):
            return np.nan
        return outlier_chi2(squared_residuals(cell.get("epoch", 0)) / layout.value("scale", cell) ** 2)

    return summary.assign(outlier_chi2=tabulate(layout, ["epoch", "scale", "method"], outlier_chi2_at))


def _has_2d_method(workflow: Workflow, layout: Layout, cell: Cell) -> bool:
    """Whether the method whose index is in ``cell`` inverts in radius and latitude together."""
    return issubclass(workflow.methods[layout.value("method", cell)], Method2D)


def _tabulate_mode_counts(
    workflow: Workflow, layout: Layout, inputs: Inputs, sets: list[CoefficientSet]
) -> xr.Dataset:
    """Count the modes that are used and left out, as the variables ``modes_used`` and ``modes_left_out``.

    ``sets`` has each epoch's odd coefficients. The counts have the dimension `method` only if the methods
    differ in them.
    """
    axes = (*CASE_AXES, "method")
    counts_at = partial(_count_modes, workflow, layout, inputs, sets)

    # USED is the first key of every cell, and the reasons follow it.
    keys = list(dict.fromkeys(key for cell in layout.cells(axes) for key in counts_at(cell)))
    reasons = keys[1:]

    def row_at(cell: Cell) -> list[int]:
        """Return the number of modes used, and then the number left out for each reason.

        ``cell`` holds the indices of the epoch, the latitude and the inversion method.
        """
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
    """Count the modes for the epoch, latitude and method whose indices ``cell`` holds.

    The number used is under the key `USED`, and the numbers left out are under their reasons. ``sets`` has
    each epoch's odd coefficients.
    """
    epoch, latitude = position(cell, CASE_AXES)
    if not _has_2d_method(workflow, layout, cell):
        observed = inputs.cases[epoch, latitude].observed
        return {USED: len(observed.l)} | observed.left_out

    has_data = sets[epoch].sigma.any(axis=1)
    counts = {USED: int(has_data.sum())} | inputs.epochs[epoch].selected.left_out
    if not has_data.all():
        counts[ALL_CLIPPED] = int((~has_data).sum())
    return counts


def _squared_free_residuals(data: CoefficientSet, series: Series) -> Floats:
    """Fit one epoch's odd a-coefficients, ``data``, without smoothing, and return the squared residuals.

    ``series`` has the kernels that all the epochs share. The result is flat, and in units of the errors.
    """
    residuals = MemberDesign(Member(series, data.rows, data.sigma)).free_residuals(data.values)
    return residuals[data.sigma > 0] ** 2
