"""What a cube can know without noise: Cramér–Rao bounds, and whatever its methods predict."""

from functools import lru_cache

import numpy as np
import xarray as xr

from mcflow.common.arrays import Floats
from mcflow.inversion.erf import PARAMETERS, ErfProfile
from mcflow.store.layout import Cell, position
from mcflow.study.axes import CASE_AXES, TRUTH_AXES, choice_in
from mcflow.study.frames import tabulate
from mcflow.study.simulation.plan import SimulationPlan
from mcflow.study.simulation.study import Simulation


def cramer_rao(study: Simulation) -> dict[str, xr.Variable]:
    """The least error of an unbiased estimate of each parameter that the fit has, for erf truths.

    The data do not change to first order with the width of a step, so there its bound is infinite.
    """
    count = 4 if study.workflow.fit.slope == "none" else 5
    design = lru_cache(maxsize=1)(study.inputs.design)

    @lru_cache(maxsize=1000)
    def sensitivity(truth: ErfProfile) -> Floats:
        return study.inputs.forward.sensitivity(truth)[:count]

    def bounds(cell: Cell) -> Floats:
        scale, truth = study.layout.value("scale", cell), study.truths(cell)
        assert isinstance(truth, ErfProfile)
        found = design(position(cell, CASE_AXES)).cramer_rao(sensitivity(truth))
        return found * scale if scale else np.zeros(count)

    table = tabulate(study.layout, (*CASE_AXES, *TRUTH_AXES, "scale"), bounds, "parameter")
    return {f"{name}_cramer_rao": table.isel(parameter=i) for i, name in enumerate(PARAMETERS[:count])}


def predictions(study: Simulation, plan: SimulationPlan) -> dict[str, xr.Variable]:
    """Each method's ``predictions``, which are NaN for the other methods."""
    layout, design = study.layout, lru_cache(maxsize=1)(study.inputs.design)
    dims = {each: [dim for dim in layout.dims(each) if dim != "realization"] for each in study.predictions}
    found: dict[str, xr.Variable] = {}
    for cell in layout.cells(dim for dim in layout.sizes if any(dim in each for each in dims.values())):
        simulator, method = plan.at(cell)
        if not method.predictions:
            continue
        exact = simulator.batch(position(cell, TRUTH_AXES), layout.value("scale", cell))
        choice = choice_in(layout, cell, type(method))
        results = method.predict(design(position(cell, CASE_AXES)), exact, choice, layout.value("r_c", cell))
        for variable in filter(lambda each: each.name in results, dims):
            name, outer = variable.name, dims[variable]
            if name not in found:
                shape = [*(layout.sizes[dim] for dim in outer), *np.shape(results[name])]
                found[name] = xr.Variable([*outer, *variable.dims], np.full(shape, np.nan))
            found[name].data[position(cell, outer)] = results[name]
    return found
