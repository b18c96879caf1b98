"""Which figures a report has, in which order, and with what captions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import xarray as xr
from matplotlib.figure import Figure

from mcflow.analysis.reference import USUAL_LABELS, reference_index, with_reference
from mcflow.analysis.structure.comparison import is_peak_study
from mcflow.report.cells import spaced_indices
from mcflow.report.figures import (
    iteration,
    maps,
    profiles,
    regularization,
    residuals,
    series,
    structure,
    surface,
    tachocline,
    widths,
)
from mcflow.report.findings.cube import is_profile_study


@dataclass(frozen=True)
class CaptionedFigure:
    """A figure of a report: the function that draws it, its title, and a caption on how to read it."""

    draw: Callable[[xr.Dataset], Figure]
    title: str
    caption: str
    #: Draw it twice, at the two ends of the first of these dimensions that has several labels.
    at_both_ends_of: tuple[str, ...] = ()
    #: Draw it at the δ nearest that of Corbard et al. (1999), and again at the reference δ if that differs.
    at_published_delta: bool = False

    def versions(self, dataset: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
        """Yield a file name and the dataset to draw, for each time that this figure appears in a report.

        Most appear once. Some appear at two values of a setting, such as δ, and each dataset then records
        which value is to be shown.
        """
        name = self.draw.__name__
        varied_dims = [dim for dim in self.at_both_ends_of if dataset.sizes.get(dim, 1) > 1]

        if varied_dims:
            dim = varied_dims[0]
            labels = dataset[dim].values
            for label in labels[spaced_indices(labels, 2)].tolist():
                yield f"{name}_{dim}_{label:g}", with_reference(dataset, {dim: label})
        elif self.at_published_delta and "delta" in dataset.dims:
            deltas = dataset.delta.values
            published_delta = deltas[abs(deltas - USUAL_LABELS["delta"]).argmin()]
            reference_delta = deltas[reference_index(dataset, "delta")]
            yield name, with_reference(dataset, {"delta": published_delta})
            if reference_delta != published_delta:
                yield f"{name}_delta_{reference_delta:g}", dataset
        else:
            yield name, dataset


def figures_for(dataset: xr.Dataset) -> tuple[CaptionedFigure, ...]:
    """List the figures for the report on the results ``dataset``, in order, by the kind of results.

    Each entry has a drawing function, a title and a caption. The results may lack what some of them need.
    """
    kind = dataset.attrs["kind"]
    if is_peak_study(dataset):
        return PEAK_STUDY
    if kind == "structure":
        return STRUCTURE
    if kind == "surface":
        return SURFACE
    if kind == "tachocline":
        return TACHOCLINE
    if kind == "cube":
        return PROFILE_STUDY if is_profile_study(dataset) else WIDTH_STUDY

    is_series = any(dataset.sizes.get(dim, 1) > 1 for dim in ("epoch", "latitude"))
    if is_series:
        return (*MAPS, *SERIES, *INVERSION)
    return (*MAPS, *INVERSION)


# Figures of simulations. An inversion's report draws some of them from its calibration.
INFERRED_WIDTH = CaptionedFigure(
    widths.inferred_width,
    "Inferred against true width",
    "Symbols are means over the realizations (simulated data sets), and bars cover their central 68.3%. An "
    "unbiased method follows the dashed line. The series are set slightly apart sideways. Tikhonov's width "
    "is deconvolved: corrected for its own resolution, and set to 0 where it is narrower than that.",
)
BELT = CaptionedFigure(
    widths.belt,
    "Confidence belt",
    "Above each true width, a belt covers the fitted widths that occur with the stated probability "
    "(Neyman's construction). To get a confidence interval, read sideways from a fitted width: the interval "
    "is the true widths inside the belt. If that line is still inside at the right edge, the simulations "
    "give no upper bound.",
)
DISTRIBUTIONS = CaptionedFigure(
    widths.width_distributions,
    "Distributions of the fitted width",
    "Each row is the histogram for one true width, scaled to its own peak. One data set cannot tell apart "
    "true widths whose histograms overlap. A spike at the left comes from fits that ended on the narrowest "
    "width allowed. The last bin includes everything beyond it.",
)
BIAS_MAP = CaptionedFigure(
    widths.bias_map,
    "Bias over width and δ",
    "Red cells come out too wide on average, and blue ones too narrow. Grey cells are not computed yet. "
    "A small δ sharpens every transition and a large one smooths it, so look for the palest column.",
)
SIMULATED_PROFILES = (
    CaptionedFigure(
        profiles.profile,
        "Recovered profile",
        "The gap between the median and the truth is the bias from regularization, and the band is the "
        "scatter from noise. The median is smoother than any one realization, because each puts its edges "
        "at slightly different radii.",
        at_both_ends_of=("scale", "width"),
    ),
    CaptionedFigure(
        profiles.profile_bias,
        "Bias of the profile",
        "Lines are the mean inferred profile minus the true one, and bands cover 68.3% of the realizations. "
        "Where a band excludes zero, the error is mostly systematic.",
    ),
)
SIMULATED_SETTINGS = (
    CaptionedFigure(
        regularization.delta_parameters,
        "Parameters against δ",
        "Symbols are the medians of the fitted parameters, and bars cover 68.3% of the realizations. The "
        "series are set slightly apart sideways. The dotted lines are the true values.",
    ),
    CaptionedFigure(
        regularization.lambda_choice,
        "The λ̄ chosen",
        "The strength of the smoothing, λ̄, is chosen anew for each realization. Counts are on a "
        "logarithmic scale, to show any few that lie far to the left: there λ̄ has collapsed, and the "
        "profile follows the noise.",
    ),
    CaptionedFigure(
        profiles.averaging_kernels,
        "Averaging kernels",
        "The linear inversion's value at the centre of the transition (dotted line) is the true profile "
        "averaged with this weight, at a typical λ̄. A linear inversion blurs anything narrower than its "
        "kernel.",
    ),
)

# Figures of an inversion in two dimensions.
ROTATION_MAP = CaptionedFigure(
    maps.rotation_map,
    "The rotation",
    "Left: the rotation rate. Right: its error from noise or, in a simulation, its bias. The errors leave "
    "out the blurring, and are strongly correlated between neighbouring points. In the grey region the "
    "averaging kernels are not centred on their targets, so the values there come from the regularization "
    "and are not drawn.",
)
MAPS = (
    ROTATION_MAP,
    CaptionedFigure(
        maps.zonal_flows,
        "Zonal flows",
        "Red rotates faster than the mean of the epochs, and blue slower. The bands that drift towards the "
        "equator are the torsional oscillation. The two hemispheres are the same, since the splittings "
        "cannot tell them apart. Each value is averaged over ±0.01 in radius and ±2.5° in latitude. The "
        "option --flow-radius chooses the depths.",
    ),
    CaptionedFigure(
        maps.map_kernels,
        "Averaging kernels in two dimensions",
        "Tikhonov's value at the cross is the true rotation averaged with this weight. Each is scaled to its "
        "own peak.",
    ),
)

# The reports of cubes.
WIDTH_STUDY = (
    replace(INFERRED_WIDTH, at_published_delta=True),
    BIAS_MAP,
    DISTRIBUTIONS,
    BELT,
    ROTATION_MAP,
    *SIMULATED_PROFILES,
    *SIMULATED_SETTINGS,
)
PROFILE_STUDY = (ROTATION_MAP, *SIMULATED_PROFILES, *SIMULATED_SETTINGS)

# The reports of observed data.
_HOW_TO_READ_MARKS = (
    "Bars are 68.3% errors, if simulations have calibrated them. An arrow is a 68.3% interval with only one "
    "bound: it starts there, and points to the allowed values. A mark on a panel's lower edge is a result "
    "with no value, because the data do not determine it or the inversion failed."
)
SERIES = (
    CaptionedFigure(series.time_series, "The tachocline against time", _HOW_TO_READ_MARKS),
    CaptionedFigure(
        series.latitudes,
        "The tachocline against latitude",
        f"{_HOW_TO_READ_MARKS} Several epochs stand side by side, in their order.",
    ),
    CaptionedFigure(
        series.meridional_section,
        "Meridional section",
        "Profiles are inverted along the dotted rays, each by itself, and interpolated linearly in latitude "
        "between them. This is not a two-dimensional inversion, and nothing is drawn past the last ray.",
    ),
)
INVERSION = (
    CaptionedFigure(
        profiles.profile,
        "The profile",
        "Tikhonov's solution smooths equally everywhere; ARTUR keeps steep zones steep. The errors cover "
        "noise alone, not the blurring, and are strongly correlated between neighbouring radii. The fitted "
        "step (erf) is drawn over the window of the fit, unless the result has a serious flag.",
    ),
    BELT,
    CaptionedFigure(
        widths.choices,
        "The width under other choices",
        "Each row repeats the inversion with one of the analyst's choices changed. The calibrated interval "
        "does not include this spread. If the spread is as large as the interval, quote both.",
    ),
    INFERRED_WIDTH,
    DISTRIBUTIONS,
    CaptionedFigure(
        regularization.delta_indicators,
        "Aids for choosing δ",
        "Left: how much better the erf fits with a slope term, per degree of freedom; under 0 the term is "
        "not worth having. Middle: the mean squared change from "
        "Tikhonov's profile, in the steep zones (0.6 to 0.8, and above 0.9) and elsewhere. Right: the misfit "
        "to the data. A good δ lowers the misfit, and changes the steep zones alone.",
    ),
    CaptionedFigure(
        regularization.delta_parameters,
        "Parameters against δ",
        "The parameters of the step (erf), fitted with and without a slope. The horizontal lines are the "
        "fits to Tikhonov's profile, which ARTUR tends to at large δ. Trust a parameter that hardly depends "
        "on δ.",
    ),
    CaptionedFigure(
        iteration.artur_steps,
        "ARTUR's steps",
        "The first step is Tikhonov's solution. Each later one smooths less where the one before was steep, "
        "and so the transition sharpens.",
    ),
    CaptionedFigure(
        iteration.gradient,
        "Gradient and weights",
        "Above: the gradient of the first step's profile, with δ as a horizontal line. The scale is set by "
        "the window of the erf fit. Below: the weight of the smoothing in the second step. It should drop "
        "only at real edges.",
    ),
    CaptionedFigure(
        iteration.convergence,
        "Width against iteration",
        "The first step is Tikhonov's solution. The dotted lines are the stored result; the fast solver goes "
        "on to the minimum, and so may end a little past ARTUR's last step.",
    ),
    CaptionedFigure(
        regularization.lambda_choice,
        "The choice of λ̄",
        "Each criterion chooses the strength of the smoothing, λ̄. Generalized cross-validation (GCV) and "
        "restricted maximum likelihood (REML) minimise their scores, the L-curve maximises its curvature, "
        "and the discrepancy principle makes χ² equal to the number of data. A flat minimum determines λ̄ "
        "poorly, and one far to the left of the others has collapsed.",
    ),
    CaptionedFigure(
        profiles.averaging_kernels,
        "Averaging kernels",
        "The linear inversion's value (for ARTUR, that of its first step) at each dotted radius is the true "
        "profile averaged with this weight. A linear inversion blurs anything narrower than its kernel.",
    ),
    CaptionedFigure(
        residuals.residuals,
        "Residuals",
        "If the profile fits and the stated errors are right, two thirds of the residuals lie within ±1, "
        "and the means of neighbouring ones agree with 0. A trend points to structure that the inversion "
        "missed, or to systematic errors.",
    ),
)

TACHOCLINE = (
    CaptionedFigure(
        tachocline.width_likelihood,
        "The likelihood of the width",
        "At each width the other parameters are fitted anew, and the smooth background rotation is "
        "marginalised. The shaded intervals are calibrated by simulation. A width is in the 95% interval if "
        "Δχ² there is at most the 95th percentile of Δχ² in simulations with that true width, and likewise "
        "for 68.3%.",
    ),
    CaptionedFigure(
        tachocline.layer_shape,
        "The layer in the meridian",
        "84% of the jump in rotation lies within the width. The base of the convection zone is that of the "
        "solar model. Few modes reach the highest latitudes, so there the fitted shape is an extrapolation.",
    ),
    CaptionedFigure(
        tachocline.layer_choices,
        "The answer under other choices",
        "Each row repeats the fit with one of the analyst's choices changed. A row that uses fewer data "
        "also has different noise, so it may lie outside the shading by chance. If a shift is too large for "
        "chance, a caution at the top of the page names it.",
    ),
    CaptionedFigure(
        residuals.layer_residuals,
        "Residuals by turning point",
        "The data minus the fitted layer and its most likely background, in units of the stated errors. For "
        "several epochs these are the weighted means. A trend near 0.7 would mean that the layer has the "
        "wrong shape.",
    ),
    CaptionedFigure(
        residuals.systematic_error,
        "Residuals by frequency",
        "The data minus the fitted rotation, as weighted means over 100 µHz. No rotation gives a pattern "
        "that depends on frequency alone, so such a pattern is a systematic error of the splittings. The "
        "curve is the fitted model of that error, which every interval allows for. If the points depart "
        "from it, raise noise.systematic. The least precise points may lie off the scale.",
    ),
    CaptionedFigure(
        tachocline.layer_time_series,
        "The tachocline against time",
        f"{_HOW_TO_READ_MARKS} The bars include the uncertainty of the background rotation, which all "
        "epochs share. The tests of constancy leave that out. The shading is the joint fit to all the "
        "epochs, and any boxes are fits to groups of them.",
    ),
)

STRUCTURE = (
    CaptionedFigure(
        structure.structure_profiles,
        "The sound speed and the density",
        "The band covers the noise, the cross-talk between sound speed and density, the blurring, and the "
        "analyst's other choices. Errors at neighbouring radii are strongly correlated. Below 0.1 and above "
        "0.95 the profiles come mostly from the regularization, and may run off the scale.",
    ),
    CaptionedFigure(
        structure.ledoux_discriminant,
        "The Ledoux discriminant",
        "The discriminant is 0 in the convection zone, so its edge marks the base. Settled helium makes it "
        "jump there, and mixing smooths the jump. The dashed line adds the blurred differences to the "
        "model's sharp edge, and so keeps part of the jump. The band is the 68.3% posterior range, "
        "without the small-scale structure that is marginalised.",
    ),
    CaptionedFigure(
        structure.structure_kernels,
        "Averaging and cross-term kernels",
        "The inverted value at a target radius is the true difference averaged with the upper kernel, plus "
        "the other quantity (density or sound speed) averaged with the lower one. Anything narrower than "
        "the upper kernel is blurred.",
    ),
    CaptionedFigure(
        structure.structure_residuals,
        "Residuals against frequency",
        "Above: the data. Their fall with frequency is the surface term, from the model's errors near the "
        "surface. Below: the residuals, once the smooth profiles and the surface term are fitted. If the "
        "errors are right, two thirds lie within ±1.",
    ),
)
SURFACE = (
    CaptionedFigure(
        surface.surface_shear,
        "The shear against depth and latitude",
        "Left: the shear in a window 0.01 R☉ thick, at up to three latitudes. Diamonds mark where it ends. "
        "Right: its mean over each shell. Bands and bars cover the noise, the blur and the analyst's other "
        "choices. Neighbouring points share most of their errors.",
    ),
    CaptionedFigure(
        surface.shear_time_series,
        "The shear against time",
        "Each epoch's shear less the mean of all, in each shell. The bars are the scatter that a Sun "
        "without any change would show. They leave out the errors that all the epochs share.",
    ),
)
PEAK_STUDY = (
    CaptionedFigure(
        structure.peak_widths,
        "The peak's fitted against its true width",
        "Symbols are means over the realizations (simulated data sets), and bars cover their central 68.3%. "
        "Each estimator is at its own best setting. An unbiased one follows the dashed line.",
    ),
)
