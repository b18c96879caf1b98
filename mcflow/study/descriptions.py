"""The meaning and units of what a study adds to the variables of its methods."""

from collections.abc import Iterable
from dataclasses import replace

import xarray as xr

from mcflow.common.variables import Units, Variable
from mcflow.inversion.erf_fit.results import MEANINGS, of_parameter
from mcflow.inversion.methods.interface import settings_of
from mcflow.workflow.schema import Workflow, listed

_OF_A_PARAMETER = {
    "{}": "true {}",
    "{}_true": "true {} at the latitude",
    "{}_fit": "fitted {}",
    "{}_cramer_rao": "Cramer-Rao bound on the error of the {}",
    "{}_error": "Monte-Carlo error of the fitted {}",
    "{}_bias": "Monte-Carlo bias of the fitted {}",
    "{}_by_choice": "fitted {} when one choice is changed",
}

_VARIABLES = (
    *(of_parameter(name, *words) for name in MEANINGS for words in _OF_A_PARAMETER.items()),
    Variable("r_c_doubt", "error of the centre of the Sun that is simulated", "{r}"),
    Variable("r_c_spread", "Monte-Carlo scatter of the fitted centre, from noise alone", "{r}"),
    Variable("r_c_estimate", "fitted centre less its Monte-Carlo bias", "{r}"),
    Variable("epoch", "data set"),
    Variable("file", "data file"),
    Variable("latitude", "latitude", "degree"),
    Variable("scale", "factor on the errors"),
    *(Variable(name, "inversion method") for name in ("method", "method_name")),
    Variable("realization", "noise realization"),
    Variable("radius", "radius of the grid point", "{r}"),
    Variable("l", "degree"),
    Variable("n", "radial order"),
    Variable("frequency", "model frequency", "µHz"),
    Variable("turning_point", "lower turning radius", "{r}"),
    Variable("splitting", "observed datum", "{f}"),
    Variable("splitting_error", "error of the datum", "{f}"),
    Variable("omega_true", "true profile", "{f}"),
    Variable("omega_map_true", "true rotation", "{f}"),
    Variable("omega_map_error", "Monte-Carlo error of the rotation: half the central 68.3% range", "{f}"),
    Variable("modes_used", "number of data inverted"),
    Variable("modes_left_out", "number of modes left out"),
    Variable("reason", "why modes are left out"),
    Variable("residual", "datum less prediction, over its error"),
    Variable("reduced_chi2", "chi2 per datum"),
    Variable("outlier_chi2", "the part of reduced_chi2 that is due to outliers among the coefficients"),
    Variable("values_clipped", "number of coefficients left out as outliers"),
    Variable("outlier", "whether the datum is over 4 sigma from a smooth solution"),
    Variable("slope", "where the fit's slope term acts"),
    Variable("choice", "the one setting that is changed"),
    Variable("status_by_choice", "reasons for doubt when one choice is changed"),
    Variable("level", "confidence level"),
    Variable("width_estimate", "true width for which the fitted one is the median", "{r}"),
    Variable("width_lower", "lower end of the calibrated interval on the true width", "{r}"),
    Variable("width_upper", "upper end of the calibrated interval on the true width", "{r}"),
    Variable("width_upper_limit", "one-sided upper limit on the true width", "{r}"),
    Variable("fit_p", "share of the simulations that the erf fits no better than the observed profile"),
    Variable("omega_lower", "lower edge of the 68.3% Monte-Carlo band", "{f}"),
    Variable("omega_upper", "upper edge of the 68.3% Monte-Carlo band", "{f}"),
    Variable("tested", "parameter tested for constancy"),
    Variable("constancy_chi2", "chi2 of the best constant value over the epochs"),
    Variable("constancy_epochs", "number of epochs in the test for constancy"),
    Variable("constancy_p", "chance of so much scatter if the parameter is constant"),
)
DESCRIBED = {each.name: each for each in _VARIABLES}


def describe(
    dataset: xr.Dataset, workflow: Workflow, units: Units, more: Iterable[Variable] = ()
) -> xr.Dataset:
    """Give attributes, in place, to every variable that has none. ``more`` are the methods' variables."""
    methods = workflow.methods.values()
    known = DESCRIBED | {each.name: each for each in more}
    known |= {each.name: Variable(each.name, each.meaning, each.units) for each in settings_of(methods)}
    for name, variable in dataset.variables.items():
        if "long_name" not in variable.attrs:
            variable.attrs = with_true_units(known[str(name)], workflow).attributes(units)
            if variable.dtype.kind == "M":  # xarray writes the units of dates itself
                del variable.attrs["units"]
    return dataset


def with_true_units(variable: Variable, workflow: Workflow) -> Variable:
    """Some units depend on a method's settings."""
    for method in workflow.methods.values():
        values = {each.name: listed(getattr(workflow.inversion, each.name)) for each in method.settings}
        variable = replace(variable, units=method.units(values).get(variable.name, variable.units))
    return variable
