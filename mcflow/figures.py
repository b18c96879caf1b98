"""The figures of the report, as plain matplotlib functions.

Each takes a ``store``, which is a Dataset or the path of one, and returns a `matplotlib.figure.Figure`.
A figure with a single panel draws on ``ax`` if that is given. One with several draws on ``figure``, which
may be a subfigure. Otherwise a new figure is made, without pyplot.

A figure has room for only some of a store's dimensions. Grey text over it says which labels of the others
it shows; select from the Dataset to show different ones. If a store lacks what a figure needs, the function
raises a `McflowError` that says why.
"""

# ruff: noqa: F401
from mcflow.common.float_errors import as_public as _as_public
from mcflow.report.figures.iteration import artur_steps, convergence, gradient
from mcflow.report.figures.maps import map_kernels, rotation_map, zonal_flows
from mcflow.report.figures.profiles import averaging_kernels, profile, profile_bias
from mcflow.report.figures.regularization import delta_indicators, delta_parameters, lambda_choice
from mcflow.report.figures.residuals import layer_residuals, residuals, systematic_error
from mcflow.report.figures.series import latitudes, meridional_section, time_series
from mcflow.report.figures.structure import (
    ledoux_discriminant,
    peak_widths,
    structure_kernels,
    structure_profiles,
    structure_residuals,
)
from mcflow.report.figures.surface import shear_time_series, surface_shear
from mcflow.report.figures.tachocline import layer_choices, layer_shape, layer_time_series, width_likelihood
from mcflow.report.figures.widths import belt, bias_map, choices, inferred_width, width_distributions

__all__ = [name for name in dir() if not name.startswith("_")]

globals().update({name: _as_public(globals()[name], __name__) for name in __all__})
