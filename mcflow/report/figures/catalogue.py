"""Which figures a report has, in which order, and how to read each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import xarray as xr
from matplotlib.figure import Figure

from mcflow.analysis.reference import USUAL, reference_index, with_reference
from mcflow.report.figures import maps, profiles, regularization, series, structure, tachocline, widths
from mcflow.report.figures.view import spaced


@dataclass(frozen=True)
class Captioned:
    """A figure with its caption.

    It is drawn for both ends of the first of ``across`` that has several labels. With ``as_in_paper`` it is
    drawn at the δ nearest the paper's, and again at the reference δ if that is another.
    """

    draw: Callable[[xr.Dataset], Figure]
    title: str
    caption: str
    across: tuple[str, ...] = ()
    as_in_paper: bool = False

    def versions(self, dataset: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
        """A file name and a dataset for each time that it is drawn."""
        name = self.draw.__name__
        if dim := next((dim for dim in self.across if dataset.sizes.get(dim, 1) > 1), None):
            labels = dataset[dim].values
            for value in labels[spaced(labels, 2)].tolist():
                yield f"{name}_{dim}_{value:g}", with_reference(dataset, {dim: value})
        elif self.as_in_paper and "delta" in dataset.dims:
            deltas = dataset.delta.values
            usual = deltas[abs(deltas - USUAL["delta"]).argmin()]
            reference = deltas[reference_index(dataset, "delta")]
            yield name, with_reference(dataset, {"delta": usual})
            if reference != usual:
                yield f"{name}_delta_{reference:g}", dataset
        else:
            yield name, dataset


INFERRED = Captioned(
    widths.inferred_width,
    "Inferred against true width",
    "Symbols are means over the simulated noise, and bars hold the central 68.3% of the realizations. "
    "A method without bias follows the dashed line. The series are set slightly apart sideways. "
    "Tikhonov's width is corrected for its own resolution, and counts as 0 where it is narrower than that.",
)
BELT = Captioned(
    widths.belt,
    "Confidence belt",
    "Upwards from a true width, a belt spans the fitted widths that it gives with that probability. "
    "Read it sideways from a fitted width: the true widths inside the belt are the interval. "
    "If the belt is still there at the right edge, the simulations give no upper bound.",
)
DISTRIBUTIONS = Captioned(
    widths.width_distributions,
    "Distributions of the fitted width",
    "Each row is one true width, scaled to its own peak. Rows that overlap cannot be told apart by one "
    "data set. A spike at the left is fits that ended on the narrowest width allowed, and the last bin "
    "takes in everything past it.",
)
BIAS_MAP = Captioned(
    widths.bias_map,
    "Bias over width and δ",
    "Red cells come out too wide on average, and blue ones too narrow. Grey cells are not computed yet. "
    "A small δ sharpens every transition and a large one smooths it, so look for the palest column.",
)
SIMULATED_PROFILES = (
    Captioned(
        profiles.profile,
        "Recovered profile",
        "The gap between the median and the truth is what regularization costs, and the band is what "
        "noise does. The median is smoother than any one realization, whose edges lie here or there.",
        across=("scale", "width"),
    ),
    Captioned(
        profiles.profile_bias,
        "Bias of the profile",
        "Lines are the mean inferred profile less the true one, and bands hold 68.3% of the realizations. "
        "Where a band misses zero, the error is mostly systematic.",
    ),
)
SIMULATED_SETTINGS = (
    Captioned(
        regularization.delta_parameters,
        "Parameters against δ",
        "Medians of the fitted parameters, with bars that hold 68.3% of the realizations. "
        "The series are set slightly apart sideways. The dotted lines are the truth.",
    ),
    Captioned(
        regularization.lambda_choice,
        "The λ̄ chosen",
        "Each realization gets its own λ̄. Counts are on a logarithmic scale, to show the few that lie far "
        "to the left: there λ̄ has collapsed, and the profile follows the noise.",
    ),
    Captioned(
        profiles.averaging_kernels,
        "Averaging kernels",
        "The linear method's value at the centre of the transition, which the dotted line marks, is the true "
        "profile averaged with this weight, at a typical λ̄. A linear inversion blurs anything narrower.",
    ),
)

ROTATION_MAP = Captioned(
    maps.rotation_map,
    "The rotation",
    "Left: the rate. Right: its error from noise or, in a simulation, its bias. Errors leave out the "
    "blurring, and are strongly correlated between neighbouring points. In the grey the averaging kernels "
    "miss the point that they aim at, so the values there are the penalty's guess and are not drawn.",
)
MAPS = (
    ROTATION_MAP,
    Captioned(
        maps.zonal_flows,
        "Zonal flows",
        "Red turns faster than the mean of the epochs, and blue slower. The bands that drift towards the "
        "equator are the torsional oscillation. The two hemispheres are the same, since the splittings "
        "cannot tell them apart. Each is averaged over ±0.01 in radius and ±2.5° in latitude. --flow-radius "
        "chooses the depths.",
    ),
    Captioned(
        maps.map_kernels,
        "Averaging kernels in two dimensions",
        "Tikhonov's value at the cross is the true rotation averaged with this weight. Each is scaled to its "
        "own peak.",
    ),
)

WIDTH_STUDY = (
    replace(INFERRED, as_in_paper=True),
    BIAS_MAP,
    DISTRIBUTIONS,
    BELT,
    ROTATION_MAP,
    *SIMULATED_PROFILES,
    *SIMULATED_SETTINGS,
)
PROFILE_STUDY = (ROTATION_MAP, *SIMULATED_PROFILES, *SIMULATED_SETTINGS)

_MARKS = (
    "Bars are 68.3% errors, if the inversion is calibrated. An arrow starts at the end of a 68.3% interval "
    "whose other end is 0 or unbounded. Marks on a panel's lower edge have no value: there the data do not "
    "determine it, or the inversion failed."
)
SERIES = (
    Captioned(series.time_series, "The tachocline against time", _MARKS),
    Captioned(
        series.latitudes,
        "The tachocline against latitude",
        f"{_MARKS} Several epochs stand side by side, in their order.",
    ),
    Captioned(
        series.meridional_section,
        "Meridional section",
        "Profiles are inverted along the dotted rays, each by itself, and interpolated linearly in latitude "
        "between them. This is not a two-dimensional inversion, and nothing is drawn past the last ray.",
    ),
)
INVERSION = (
    Captioned(
        profiles.profile,
        "The profile",
        "Tikhonov's solution smooths everywhere alike; ARTUR keeps steep zones steep. Errors at neighbouring "
        "radii are strongly correlated, and hold noise alone, not the blurring. The erf is drawn over the "
        "window that it is fitted in, unless the result has a serious flag.",
    ),
    BELT,
    Captioned(
        widths.choices,
        "The width under other choices",
        "Each row changes one choice, and keeps the others as set. The calibrated interval does not include "
        "this spread: if it is as large, quote both.",
    ),
    INFERRED,
    DISTRIBUTIONS,
    Captioned(
        regularization.delta_indicators,
        "Aids for choosing δ",
        "Left: how much better the erf fits with a slope term, per degree of freedom; under 0 the term is "
        "not worth having. Middle: the mean squared change from "
        "Tikhonov's profile, in the steep zones (0.6 to 0.8, and above 0.9) and elsewhere. Right: the misfit "
        "to the data. A good δ lowers the misfit, and changes the steep zones alone.",
    ),
    Captioned(
        regularization.delta_parameters,
        "Parameters against δ",
        "The erf's parameters, fitted with and without a slope. The horizontal lines are the fits to "
        "Tikhonov's profile, which ARTUR tends to at large δ. Trust a parameter that δ hardly moves.",
    ),
    Captioned(
        profiles.artur_steps,
        "ARTUR's steps",
        "The first step is Tikhonov's solution. Each later one smooths less where the one before was steep, "
        "and so the transition sharpens.",
    ),
    Captioned(
        profiles.gradient,
        "Gradient and weights",
        "Above: how steep the first step is, with δ as a horizontal line, scaled to the fit's window. "
        "Below: the weight that the smoothing gets in the second step. It should drop at real edges alone.",
    ),
    Captioned(
        regularization.convergence,
        "Width against iteration",
        "The first step is Tikhonov's solution. The dotted lines are the stored result; the fast solver goes "
        "on to the minimum, and so may end a little past ARTUR's last step.",
    ),
    Captioned(
        regularization.lambda_choice,
        "The choice of λ̄",
        "GCV and REML take their least score, the L-curve its greatest curvature, and the discrepancy "
        "principle the λ̄ at which χ² is the number of data. A flat minimum fixes λ̄ poorly, and one far to "
        "the left of the others has collapsed.",
    ),
    Captioned(
        profiles.averaging_kernels,
        "Averaging kernels",
        "The linear method's value (for ARTUR, Tikhonov's) at each dotted radius is the true profile "
        "averaged with this weight. A linear inversion blurs anything narrower.",
    ),
    Captioned(
        profiles.residuals,
        "Residuals",
        "With a good profile and right errors, two thirds of the data lie within ±1, and the means of "
        "neighbouring data agree with 0. A trend points to missed structure, or to systematic errors.",
    ),
)

TACHOCLINE = (
    Captioned(
        tachocline.width_likelihood,
        "The likelihood of the width",
        "At each width everything else is fitted anew, and the background is marginalised. A width is "
        "in a shaded interval if this curve is as low there as in that share of the simulations with that "
        "width.",
    ),
    Captioned(
        tachocline.layer_shape,
        "The layer in the meridian",
        "The rotation makes 84% of its jump within the width. The base of the convection zone is that of the "
        "solar model. Few modes reach the highest latitudes, where the layer is only the fitted formula "
        "carried on.",
    ),
    Captioned(
        tachocline.layer_choices,
        "The answer under other choices",
        "Each row changes one choice, and keeps the others as set. A row with fewer data also has other "
        "noise, so it may lie outside the shading by chance. A caution names any that moves further than "
        "that.",
    ),
    Captioned(
        tachocline.layer_residuals,
        "Residuals by turning point",
        "The data less the fitted layer and its most likely background, over the stated errors. For several "
        "epochs these are the weighted means. A trend near 0.7 would mean that the layer has the wrong "
        "shape.",
    ),
    Captioned(
        tachocline.systematic_error,
        "Residuals by frequency",
        "The data less the fitted rotation, as weighted means over 100 µHz. No rotation gives a pattern in "
        "frequency alone, so one is an error of the splittings. The curve is the term that stands for it, "
        "and that every interval allows for. Points that leave the curve call for a larger "
        "noise.systematic. The least sure may lie off the scale.",
    ),
    Captioned(
        tachocline.layer_time_series,
        "The tachocline against time",
        f"{_MARKS} The bars include the doubt about the background, which all epochs share; the tests of "
        "constancy leave that out.",
    ),
)

STRUCTURE = (
    Captioned(
        structure.structure_profiles,
        "The sound speed and the density",
        "The band holds the noise, the leak from the other function, the blur and the other choices. Errors "
        "at neighbouring radii are strongly correlated. Under 0.1 and above 0.95 the profiles are mostly the "
        "penalty's guess, and may leave the frame.",
    ),
    Captioned(
        structure.ledoux_discriminant,
        "The Ledoux discriminant",
        "It is 0 in the convection zone, so its edge is the base. Settled helium makes it jump there, which "
        "mixing wears down. The dashed line adds the blurred differences to the model's sharp edge, and so "
        "keeps part of the jump. The band holds 68.3% of the trials, without the wiggles that are "
        "integrated out.",
    ),
    Captioned(
        structure.structure_kernels,
        "Averaging and cross-term kernels",
        "The value found at a radius is the true difference averaged with the upper weight, plus the other "
        "function averaged with the lower one. Anything narrower than the upper one is blurred.",
    ),
    Captioned(
        structure.structure_residuals,
        "Residuals against frequency",
        "Above: the data, in which the surface term is the fall with frequency. Below: what the smooth "
        "profiles and the surface term leave. With right errors, two thirds lie within ±1.",
    ),
)
PEAK_STUDY = (
    Captioned(
        structure.peak_widths,
        "The peak's fitted against its true width",
        "Symbols are means over the simulated noise, and bars hold the central 68.3% of the realizations. "
        "Each estimator is at its own best setting. One without bias follows the dashed line.",
    ),
)
