"""What a cube can know without noise: Cramér–Rao bounds, and whatever its methods predict."""

from functools import lru_cache

import numpy as np
import xarray as xr

from mcflow.common.arrays import Floats, Results
from mcflow.inversion.erf import PARAMETERS, ErfProfile
from mcflow.store.layout import Cell, position
from mcflow.study.axes import BOUND_AXES, CASE_AXES, TRUTH_AXES, settings_in_cell
from mcflow.study.frames import tabulate
from mcflow.study.simulation.plan import SimulationPlan
from mcflow.study.simulation.study import Simulation

#: The data's derivatives are kept for so many true profiles, so that all the cases can share them.
CACHED_TRUTHS = 1000


def cramer_rao_bounds(simulation: Simulation) -> dict[str, xr.Variable]:
    """The least error of an unbiased estimate of each fitted parameter, for truths that are erfs.

    Returns the variables ``NAME_cramer_rao``. The data do not change to first order with the width of a sharp
    step, so at width 0 its bound is infinite.
    """
    # The slope α is the last parameter, and not every fit has it.
    has_slope = simulation.workflow.fit.slope != "none"
    parameters = PARAMETERS if has_slope else PARAMETERS[:-1]
    design_of_case = lru_cache(maxsize=1)(simulation.inputs.design)

    @lru_cache(maxsize=CACHED_TRUTHS)
    def sensitivity(truth: ErfProfile) -> Floats:
        """Differentiate each mode's splitting by the parameters of the erf step ``truth``.

        The shape is (parameters, modes). The rows are for the rates under and above the step, its centre, its
        width and, if one is fitted, the slope.
        """
        return simulation.inputs.forward.sensitivity(truth)[: len(parameters)]

    def bounds_at(cell: Cell) -> Floats:
        """The Cramér–Rao bound on the error of each parameter of the erf, shape (parameters,).

        ``cell`` holds the indices of the epoch, the latitude, the true profile and the factor on the errors.
        """
        truth = simulation.truth_at(cell)
        assert isinstance(truth, ErfProfile)
        bounds = design_of_case(position(cell, CASE_AXES)).cramer_rao(sensitivity(truth))

        scale = simulation.layout.value("scale", cell)
        return bounds * scale if scale else np.zeros(len(parameters))  # ∞ × 0 would be NaN

    table = tabulate(simulation.layout, BOUND_AXES, bounds_at, "parameter")
    return {f"{name}_cramer_rao": table.isel(parameter=i) for i, name in enumerate(parameters)}


def method_predictions(simulation: Simulation, plan: SimulationPlan) -> dict[str, xr.Variable]:
    """Tabulate what the inversion methods predict from noise-free data, such as their formal errors.

    ``plan`` has the prepared methods and the exact data of the ``simulation``. Returns variables by name,
    over the study's true profiles and settings. One is NaN for the methods that do not predict it.
    """
    layout = simulation.layout
    design_of_case = lru_cache(maxsize=1)(simulation.inputs.design)

    def predict(cell: Cell) -> Results:
        """Compute what an inversion method predicts from noise-free data, such as its formal errors.

        ``cell`` holds the indices of the epoch, latitude, true rotation, error scale, method and settings.
        Returns arrays by name, or {} for a method that makes no such predictions.
        """
        simulator, method = plan.at(cell)
        if not method.predictions:
            return {}
        exact = simulator.batch(position(cell, TRUTH_AXES), layout.value("scale", cell))
        settings = settings_in_cell(layout, cell, type(method))
        design = design_of_case(position(cell, CASE_AXES))
        return method.predict(design, exact, settings, layout.value("r_c", cell))

    # Only the dimensions that some prediction has need to be visited.
    study_dims = {
        variable: [dim for dim in layout.dims(variable) if dim != "realization"]
        for variable in simulation.predicted_variables
    }
    used_dims = {dim for dims in study_dims.values() for dim in dims}

    tables: dict[str, xr.Variable] = {}
    for cell in layout.cells([dim for dim in layout.sizes if dim in used_dims]):
        predicted = predict(cell)
        for variable, dims in study_dims.items():
            name = variable.name
            if name not in predicted:
                continue
            if name not in tables:
                shape = [*(layout.sizes[dim] for dim in dims), *np.shape(predicted[name])]
                tables[name] = xr.Variable([*dims, *variable.dims], np.full(shape, np.nan))
            tables[name].data[position(cell, dims)] = predicted[name]
    return tables
