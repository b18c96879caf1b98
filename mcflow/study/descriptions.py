"""The meaning and units of the stored variables that a study adds to those of its methods."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import xarray as xr

from mcflow.analysis.mc_error import MC_ERROR, MEANINGS
from mcflow.common.flags import OUTLIER_SIGMAS
from mcflow.common.variables import Units, Variable
from mcflow.inversion.erf_fit.results import PARAMETER_MEANINGS, parameter_variable
from mcflow.inversion.methods.interface import settings_of
from mcflow.workflow.schema import Workflow, listed

#: Each parameter of the erf has these variables. {} stands for its name on the left, and its meaning on the
#: right.
_PARAMETER_PATTERNS = {
    "{}": "true {}",
    "{}_true": "true {} at each latitude",
    "{}_fit": "fitted {}",
    "{}_cramer_rao": "Cramer-Rao bound on the error of the {}",
    "{}_error": "68.3% error, from simulations, of the fitted {}",
    "{}_bias": "bias, from simulations, of the fitted {}",
    "{}_by_choice": "fitted {} when one of the analyst's choices is changed",
}

# In units, {r} stands for those of the radius, and {f} for those of the rotation rate.
_COORDINATES = (
    Variable("epoch", "data set: its date, or else its file's name"),
    Variable("file", "name of the data file"),
    Variable("latitude", "latitude", "degree"),
    Variable("scale", "factor on the stated errors of the data"),
    Variable("method", "inversion method"),
    Variable("method_name", "inversion method, under a name that xarray's sel accepts"),
    Variable("realization", "number of the noise realization"),
    Variable("radius", "radius of the grid point", "{r}"),
    Variable("l", "degree of the mode"),
    Variable("n", "radial order of the mode"),
    Variable("frequency", "frequency of the mode in the model", "µHz"),
    Variable("turning_point", "lower turning radius of the mode", "{r}"),
    Variable("reason", "reason for leaving out modes"),
    Variable("slope", "where the slope term of the erf fit acts"),
    Variable("choice", "the analyst's choice: the one setting that is changed, and its new value"),
    Variable("level", "confidence level"),
    Variable("tested", "parameter that is tested for constancy over the epochs"),
)

_TRUTHS = (
    Variable("omega_true", "true rotation profile", "{f}"),
    Variable("omega_map_true", "true rotation in radius and latitude", "{f}"),
)

_DATA_AND_RESIDUALS = (
    Variable("splitting", "observed splitting of the mode, or datum of a linear problem", "{f}"),
    Variable("splitting_error", "stated standard error of the splitting or datum", "{f}"),
    Variable("modes_used", "number of modes, or data, that are inverted"),
    Variable("modes_left_out", "number of modes that are left out for each reason"),
    Variable("residual", "datum minus its prediction, in units of its error"),
    Variable("reduced_chi2", "chi2 of the residuals, per datum"),
    Variable("outlier_chi2", "the part of reduced_chi2 that is due to outliers among the coefficients"),
    Variable("values_clipped", "number of coefficients left out as outliers"),
    Variable("outlier", f"whether the datum is over {OUTLIER_SIGMAS:g} sigma from a smooth solution"),
    Variable("status_by_choice", "status flags when one of the analyst's choices is changed"),
)

_CALIBRATED = (
    Variable(
        "r_c_doubt", "68.3% error of the centre of the fitted Sun that the calibration simulates", "{r}"
    ),
    Variable("r_c_spread", "68.3% scatter of the fitted centre in simulations, from noise alone", "{r}"),
    Variable("r_c_estimate", "fitted centre of the transition, minus its bias in simulations", "{r}"),
    Variable("width_estimate", "true width at which the median simulated fit equals the observed one", "{r}"),
    Variable("width_lower", "lower end of the calibrated confidence interval on the true width", "{r}"),
    Variable("width_upper", "upper end of the calibrated confidence interval on the true width", "{r}"),
    Variable("width_upper_limit", "calibrated one-sided upper limit on the true width", "{r}"),
    Variable("fit_p", "p-value of the erf fit: the fraction of simulations that it fits no better"),
    Variable("omega_lower", "lower edge of the 68.3% band on the rotation profile, from simulations", "{f}"),
    Variable("omega_upper", "upper edge of the 68.3% band on the rotation profile, from simulations", "{f}"),
    Variable(
        "omega_map_error", "error of the rotation map: half the central 68.3% range in simulations", "{f}"
    ),
    Variable("constancy_chi2", "chi2 of a parameter about its best constant value over the epochs"),
    Variable("constancy_epochs", "number of epochs in the test for constancy"),
    Variable("constancy_p", "p-value of the hypothesis that a parameter is constant over the epochs"),
)

_PARAMETERS = tuple(
    parameter_variable(name, pattern, phrase)
    for name in PARAMETER_MEANINGS
    for pattern, phrase in _PARAMETER_PATTERNS.items()
)

#: All the variables above, by name.
DESCRIBED = {
    variable.name: variable
    for variable in (*_PARAMETERS, *_COORDINATES, *_TRUTHS, *_DATA_AND_RESIDUALS, *_CALIBRATED)
}


def describe(
    dataset: xr.Dataset, workflow: Workflow, units: Units, declared: Iterable[Variable] = ()
) -> xr.Dataset:
    """Set the attributes ``long_name`` and ``units`` on each variable that lacks them, in place.

    They are looked up by name in `DESCRIBED`, in the settings of the workflow's methods, and in ``declared``,
    which has the variables of one method or command. ``units`` are those of the profile and of the radius.
    Returns the same dataset.
    """
    variables = DESCRIBED | {variable.name: variable for variable in declared}
    for setting in settings_of(workflow.methods.values()):
        variables[setting.name] = Variable(setting.name, setting.meaning, setting.units)

    for name, array in dataset.variables.items():
        if "long_name" in array.attrs:
            continue
        array.attrs = with_method_units(_declaration(str(name), variables), workflow).attributes(units)
        if array.dtype.kind == "M":  # xarray writes the units of dates itself
            del array.attrs["units"]
    return dataset


def _declaration(name: str, variables: Mapping[str, Variable]) -> Variable:
    """Look up the meaning and units of the variable ``name`` among the declared ``variables``.

    They are derived from NAME's for NAME_mc_error, its Monte-Carlo error, and for NAME_is_open, which says
    whether another seed could give or remove that confidence limit.
    """
    for suffix, meaning in MEANINGS.items():
        if name.endswith(suffix):
            figure = variables[name.removesuffix(suffix)]
            return Variable(name, meaning.format(figure.meaning), figure.units if suffix == MC_ERROR else "1")
    return variables[name]


def with_method_units(variable: Variable, workflow: Workflow) -> Variable:
    """Return a copy of a ``variable``'s declaration, with the units that the workflow gives it.

    Some units depend on a setting of the inversion method, such as the order of the penalised derivative. Any
    other variable keeps its units.
    """
    units = []
    for method in workflow.methods.values():
        values = {
            setting.name: listed(getattr(workflow.inversion, setting.name)) for setting in method.settings
        }
        units.append(method.units(values).get(variable.name))

    # Methods that share a variable may differ in its units.
    distinct_units = dict.fromkeys(filter(None, units))
    return replace(variable, units=" or ".join(distinct_units) or variable.units)
