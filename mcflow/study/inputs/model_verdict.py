"""What the data's frequencies say of the solar model, and what that means for the tachocline's centre.

With ``model.seismic`` the model is corrected, and the doubt that remains is added to the centre's error.
Without it the correction is only computed, to tell how far it would move the centre.
"""

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from mcflow.analysis.mc_error import widened
from mcflow.inversion.structure.seismic_radius import radius_difference
from mcflow.store.migration import Attributes
from mcflow.study.inputs.origin import Origin
from mcflow.study.inputs.seismic_model import FrequencyList, model_correction
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.kernels import Kernels
from mcflow.workflow.schema import ModelSettings

log = logging.getLogger("mcflow")

#: The store's attribute that holds the verdict.
ATTRIBUTE = "seismic"
#: The error that a corrected model leaves in the centre, in R☉. On simulated Suns the miss is 0.0003 rms and
#: 0.0008 at most (`benchmarks.seismic doubt`), and on real data four models range over 0.0009.
REMAINING_DOUBT = 0.0005
#: A model gets a caution if it moves the centre by this share of its error.
CAUTION_SHARE = 0.5
#: A centre that has no error yet is taken to have that of a year's data, in R☉.
USUAL_ERROR = 0.005


@dataclass(frozen=True)
class ModelVerdict:
    """How a study's model compares with the frequencies of its data, as the store records it.

    Attributes
    ----------
    corrected
        Whether the kernels come from the corrected model.
    declined
        Whether the user set ``model.seismic = false``.
    fault
        Why the frequencies can neither correct nor judge the model, or "". The rest is None if they cannot.
    radius_difference
        The corrected model's radius less the given one's, over the latter.
    centre_shift
        About how far the correction raises the tachocline's centre, or would, in R☉.
    """

    corrected: bool
    declined: bool
    fault: str
    radius_difference: float | None = None
    centre_shift: float | None = None

    @classmethod
    def stored_in(cls, attributes: Attributes) -> Self | None:
        """Read from a store's ``attributes`` how its solar model compared with the observed frequencies.

        Returns None if they record no such comparison.
        """
        return cls(**json.loads(attributes[ATTRIBUTE])) if ATTRIBUTE in attributes else None

    def as_attributes(self) -> Attributes:
        """Return this comparison of a solar model with observed frequencies as {"seismic": JSON text}.

        That is the attribute in which stored results keep it.
        """
        return {ATTRIBUTE: json.dumps(asdict(self))}

    def describe(self) -> str:
        """Tell the user, in two sentences, how the solar model was corrected to the observed frequencies.

        They give the changes of its radius and of the tachocline's centre, or else the reason why the
        frequencies could not be used.
        """
        if self.fault:
            return (
                f"The model is used as it is, and cannot be judged against the data: {self.fault}. A wrong "
                "model can move the centre by 0.008 R☉, which the errors do not include."
            )
        return (
            f"The model is corrected to the data's frequencies. That changes its radius by "
            f"{self.radius_difference:+z.2%}, and the layer's centre by about {self.centre_shift:+z.4f} R☉."
        )


def judge_model(
    settings: ModelSettings, files: Sequence[FrequencyList], model: SolarModel
) -> tuple[SolarModel, ModelVerdict]:
    """Compare a solar ``model`` with the frequencies in ``files``, and correct it on request.

    Returns the model to compute kernels from, and a summary. The model is corrected only if
    ``settings.seismic`` is set and the frequencies are usable. The summary says how far the correction
    changes, or would change, the radius and the tachocline's centre, or why it cannot be made.
    """
    correction = model_correction(files, model, settings.frequency_tolerance)
    declined = "seismic" in settings.model_fields_set and not settings.seismic
    if correction.fault:
        return model, ModelVerdict(False, declined, correction.fault)

    verdict = ModelVerdict(
        corrected=settings.seismic,
        declined=declined,
        fault="",
        radius_difference=float(np.expm1(radius_difference(correction.shift))),
        centre_shift=correction.centre_shift,
    )
    return (correction.applied_to(model) if settings.seismic else model), verdict


def judge_supplied_kernels(
    settings: ModelSettings, files: Sequence[FrequencyList], model: SolarModel, kernels: Kernels
) -> ModelVerdict:
    """Estimate the tachocline's shift if the user's ``kernels`` had the observed frequencies.

    Their solar model is unknown. So it finds how far the centre moves when ``model`` is corrected to the
    frequencies of ``files``, and subtracts how far it moves for those of ``kernels``. That is the result's
    ``centre_shift``, in R☉. If either correction fails, as by exceeding the tolerance in ``settings``, the
    result's ``fault`` says why.
    """
    _, of_data = judge_model(settings, files, model)
    if of_data.centre_shift is None:
        return of_data
    _, of_kernels = judge_model(settings, [kernels], model)
    if of_kernels.centre_shift is None:
        return replace(of_kernels, fault=f"in model.kernels, {of_kernels.fault}")
    return replace(
        of_data, radius_difference=None, centre_shift=of_data.centre_shift - of_kernels.centre_shift
    )


def report_unusable_frequencies(settings: ModelSettings, origin: Origin) -> None:
    """Tell the user if the observed frequencies could neither correct nor test the solar model.

    It is a warning if ``settings.seismic`` asked for the correction, and else a line in the log. ``origin``,
    the record of how the inputs were read, has the outcome of the comparison, and keeps the message.
    """
    verdict = ModelVerdict.stored_in(origin.model_record)
    if verdict is None or not verdict.fault:
        return
    if settings.seismic:
        origin.warn(verdict.describe())
    else:
        log.info("%s", verdict.describe())
        origin.notes.append(verdict.describe())


def with_model_doubt(results: xr.Dataset) -> xr.Dataset:
    """Return ``results`` with the solar model's uncertainty added to the tachocline centre's errors.

    `REMAINING_DOUBT`, in R☉, is added in quadrature to each variable ``*r_c_error``. That is done only if the
    model was corrected to the observed frequencies.
    """
    verdict = ModelVerdict.stored_in(results.attrs)
    if verdict is None or not verdict.corrected:
        return results

    for name in [str(name) for name in results if str(name).endswith("r_c_error")]:
        results = widened(results, name, REMAINING_DOUBT)
    return results


def far_model_cautions(results: xr.Dataset, centre_error: xr.DataArray | None) -> list[str]:
    """Return a list with one warning if an uncorrected solar model biases the tachocline's centre.

    The attributes of ``results`` have that bias, as estimated from the observed frequencies. The list is
    empty unless it reaches half the smallest ``centre_error``, in R☉. With None, an error typical of a year's
    data is used.
    """
    verdict = ModelVerdict.stored_in(results.attrs)
    if verdict is None or verdict.corrected or verdict.centre_shift is None:
        return []

    error = USUAL_ERROR
    if centre_error is not None and centre_error.count():
        error = float(centre_error.min())
    if abs(verdict.centre_shift) < CAUTION_SHARE * error:
        return []

    direction = "low" if verdict.centre_shift > 0 else "high"
    return [
        f"The solar model is far enough from the data's frequencies to put the centre about "
        f"{abs(verdict.centre_shift):.4f} R☉ too {direction}, which its error does not include. "
        "Kernels that are made with model.seismic = true correct that."
    ]
