"""What a store says of the data that a method in two dimensions takes, which are not the sums."""

import numpy as np
import xarray as xr

from mcflow.analysis.statistics import MEDIAN_SQUARE
from mcflow.common.flags import OUTLIER
from mcflow.inversion.methods.interface import Method2D
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.two_d.series import Member, MemberDesign, Series
from mcflow.store.layout import Cell, Layout, position
from mcflow.study.axes import CASE_AXES
from mcflow.study.frames import coordinate, tabulate
from mcflow.study.inputs.coefficients import Inputs2D, typical_errors
from mcflow.study.inputs.records import Inputs
from mcflow.workflow.schema import Workflow

ALL_CLIPPED = "every coefficient clipped as an outlier"


def data_in_2d(workflow: Workflow, layout: Layout, inputs: Inputs, coefficients: Inputs2D) -> xr.Dataset:
    """The counts of modes and of clipped values, and the part of χ² that is due to wild values.

    The counts of modes have the dimension `method` only if the methods differ in them.
    """
    sets = [each.first(workflow.observations.fitted) for each in coefficients.sets]

    def in_2d(cell: Cell) -> bool:
        return issubclass(workflow.methods[layout.value("method", cell)], Method2D)

    with_data = [each.sigma.any(axis=1) for each in sets]

    def counts(cell: Cell) -> dict[str, int]:
        """By reason; the modes that are used have none."""
        epoch, latitude = position(cell, CASE_AXES)
        if not in_2d(cell):
            observed = inputs.cases[epoch, latitude].observed
            return {"": len(observed.l)} | observed.left_out
        used = with_data[epoch]
        lost = {} if used.all() else {ALL_CLIPPED: int((~used).sum())}
        return {"": int(used.sum())} | inputs.epochs[epoch].selected.left_out | lost

    axes = (*CASE_AXES, "method")
    _, *reasons = names = list(dict.fromkeys(name for cell in layout.cells(axes) for name in counts(cell)))
    table = tabulate(layout, axes, lambda cell: [counts(cell).get(name, 0) for name in names], "reason")
    if "method" in table.dims and (table == table.isel(method=0)).all():
        table = table.isel(method=0)
    found = xr.Dataset({"modes_used": table[..., 0]})
    if reasons:
        found = found.assign(modes_left_out=table[..., 1:], reason=coordinate("reason", reasons))
    if workflow.observations.clip is not None:
        found["values_clipped"] = tabulate(layout, ["epoch"], lambda cell: sets[cell.get("epoch", 0)].clipped)

    series = Series(coefficients.kernels.on(RADIUS), typical_errors(sets, len(coefficients.kernels.kernel)))
    designs = (MemberDesign(Member(series, each.rows, each.sigma)) for each in sets)
    squares = [
        its.free_residuals(each.values)[each.sigma > 0] ** 2 for its, each in zip(designs, sets, strict=True)
    ]

    def wild(cell: Cell) -> float:
        """Errors that are all too small make no value wild."""
        own = squares[cell.get("epoch", 0)] / layout.value("scale", cell) ** 2
        limit = OUTLIER**2 * max(np.median(own) / MEDIAN_SQUARE, 1)
        return float(np.mean(own * (own > limit))) if in_2d(cell) else np.nan

    return found.assign(outlier_chi2=tabulate(layout, ["epoch", "scale", "method"], wild))
