"""The report's figures, as plain matplotlib functions.

Each takes a dataset or the path of a store, and returns a `matplotlib.figure.Figure`. One with a single
panel draws on ``ax=`` if that is given, and one with several on ``figure=``, which may be a subfigure.
Where a figure has room for only part of a store, its title says which part; select from the dataset to
show another. A store that cannot give a figure raises `McflowError`.
"""

# ruff: noqa: F401
from mcflow.report.figures.maps import map_kernels, rotation_map, zonal_flows
from mcflow.report.figures.profiles import (
    artur_steps,
    averaging_kernels,
    gradient,
    profile,
    profile_bias,
    residuals,
)
from mcflow.report.figures.regularization import (
    convergence,
    delta_indicators,
    delta_parameters,
    lambda_choice,
)
from mcflow.report.figures.series import latitudes, meridional_section, time_series
from mcflow.report.figures.structure import (
    ledoux_discriminant,
    peak_widths,
    structure_kernels,
    structure_profiles,
    structure_residuals,
)
from mcflow.report.figures.tachocline import (
    layer_choices,
    layer_residuals,
    layer_shape,
    layer_time_series,
    systematic_error,
    width_likelihood,
)
from mcflow.report.figures.widths import belt, bias_map, choices, inferred_width, width_distributions

__all__ = [name for name in dir() if not name.startswith("_")]
