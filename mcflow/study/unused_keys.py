"""Names each key that the user has set and that the command does not use.

Two tables decide. `USED_BY` says which commands read a key at all, and `IDLE` says when such a key still has
no effect. A new key needs a line only if some command, or some situation, does not use it.
"""

import json
import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from mcflow.common.errors import McflowWarning
from mcflow.inversion.methods.interface import Method2D, settings_of
from mcflow.store.migration import Attributes
from mcflow.study.inputs.data_sets import BUILT_IN
from mcflow.workflow.schema import Workflow, listed

log = logging.getLogger("mcflow")

#: The commands, as a message names them. The study of the peak shares little with any other `run`.
RUN = "`mcflow run`"
PEAK = '`mcflow run` with truth.sun = "peak"'
INVERT = "`mcflow invert`"
TACHOCLINE = "`mcflow tachocline`"
STRUCTURE = "`mcflow structure`"
SURFACE = '`mcflow invert` with fit.layer = "surface"'
KERNELS = "`mcflow kernels`"

COMMAND_OF_KIND = {
    "cube": RUN,
    "inversion": INVERT,
    "tachocline": TACHOCLINE,
    "structure": STRUCTURE,
    "surface": SURFACE,
    "kernels": KERNELS,
}

_INVERTING = (RUN, PEAK, INVERT, TACHOCLINE, STRUCTURE, SURFACE)
_READING_SPLITTINGS = (RUN, INVERT, TACHOCLINE, SURFACE, KERNELS)

#: The commands that use a key, or else the keys of its section. Every command uses what is not listed.
USED_BY = {
    "seed": _INVERTING,
    "realizations": _INVERTING,
    "precision": _INVERTING,
    "observations.unit": _READING_SPLITTINGS,
    "observations.frame": _READING_SPLITTINGS,
    "observations.coefficients": _READING_SPLITTINGS,
    "observations.finite_degree": (RUN, INVERT),
    "observations.latitude": (RUN, INVERT, TACHOCLINE, SURFACE),
    "observations.clip": (RUN, INVERT, TACHOCLINE, STRUCTURE, SURFACE),
    "observations.average": (INVERT, TACHOCLINE, SURFACE),
    "observations.group": (TACHOCLINE,),
    "model.kernels": _READING_SPLITTINGS,
    "model.seismic": _READING_SPLITTINGS,
    "grid": (RUN, PEAK, INVERT, STRUCTURE, SURFACE),
    "truth": (RUN,),
    "truth.sun": (RUN, PEAK),
    "truth.r_c": (RUN, PEAK),
    "truth.width": (RUN, PEAK),
    "noise": (RUN, INVERT),
    "noise.scale": _INVERTING,
    "noise.systematic": (TACHOCLINE, SURFACE),
    "inversion": _INVERTING,
    "fit": (RUN, INVERT),
    "fit.layer": (INVERT, SURFACE),
    "calibration": (INVERT, TACHOCLINE, STRUCTURE),
    "structure": (PEAK, STRUCTURE),
    "structure.peak_height": (PEAK,),
    "output": (RUN,),
}

#: These keys wait for a calibration. The same workflow may ask for one later, so they get only a note.
FOR_CALIBRATION = ("seed", "realizations", "precision", "calibration")


@dataclass(frozen=True)
class Situation:
    """A ``command`` that has read its inputs, with the facts that decide whether a key has any effect."""

    command: str
    workflow: Workflow
    data_names: list[str]  #: of the data files, or of what stands in for them
    is_own_problem: bool  #: whether the data bring their own kernels, and are no modes of the Sun
    has_data_argument: bool  #: whether the data were given to the command, and not in the workflow

    @property
    def sums_coefficients(self) -> bool:
        """Whether any of the methods works in one dimension, on sums of the odd coefficients."""
        return not all(issubclass(method, Method2D) for method in self.workflow.methods.values())

    def takes_only(self, setting: str, value: str) -> bool:
        """Whether the inversion's ``setting``, such as "penalty", has this one ``value`` and no other."""
        return listed(getattr(self.workflow.inversion, setting)) == [value]


class Idle(NamedTuple):
    """Some ``keys`` or whole sections, the ``circumstance`` in which they do nothing, and the test for it."""

    keys: tuple[str, ...]
    circumstance: str
    applies: Callable[[Situation], bool]


_READING_KEYS = tuple(f"observations.{name}" for name in ("format", "columns", "unit", "frame"))
_MODE_KEYS = tuple(
    f"observations.{name}"
    for name in ("l_min", "l_max", "nu_min", "nu_max", "coefficients", "finite_degree", "latitude")
)

IDLE = (
    Idle(("observations.file",), "when the data are given as an argument", lambda it: it.has_data_argument),
    Idle((*_READING_KEYS, *_MODE_KEYS, "model"), "in a problem of your own", lambda it: it.is_own_problem),
    Idle((*_READING_KEYS, "observations.clip"), "without a data file", lambda it: BUILT_IN in it.data_names),
    Idle(("observations.average",), "with one data set", lambda it: len(it.data_names) == 1),
    Idle(("observations.finite_degree",), "in two dimensions", lambda it: not it.sums_coefficients),
    Idle(("grid.points",), "beside grid.file", lambda it: bool(it.workflow.grid.file)),
    Idle(
        ("noise.decorrelate",),
        "without noise.covariance",
        lambda it: not (it.workflow.noise.covariance or it.is_own_problem),
    ),
    Idle(
        ("inversion.delta", "inversion.solver"),
        'with inversion.penalty = "tikhonov"',
        lambda it: it.takes_only("penalty", "tikhonov"),
    ),
)


def name_unused_keys(
    workflow: Workflow, attributes: Attributes, has_data_argument: bool, calibrates: bool = True
) -> None:
    """Warn of the settings that the user gave but that have no effect, with one warning per reason.

    ``attributes`` are those of the results to come, and name the command and its inputs.
    ``has_data_argument`` says that the data were passed to the command, and not named in the workflow.
    ``calibrates`` says that errors will be simulated; if not, the settings for that are only logged as
    unused.
    """
    inputs = json.loads(attributes["inputs"])
    situation = Situation(
        command=PEAK if "subject" in attributes else COMMAND_OF_KIND[attributes["kind"]],
        workflow=workflow,
        data_names=[source["name"] for source in inputs["observations.file"]],
        is_own_problem="model.file" not in inputs,
        has_data_argument=has_data_argument,
    )

    keys_by_reason: dict[str, list[str]] = {}
    for key in workflow.chosen_keys:
        reason = _why_unused(key, situation)
        if reason:
            keys_by_reason.setdefault(reason, []).append(key)
        elif not calibrates and _is_among(key, FOR_CALIBRATION):
            log.info("%s is not used until the result is calibrated", key)

    for reason, keys in keys_by_reason.items():
        verb = "is" if len(keys) == 1 else "are"
        warnings.warn(f"{', '.join(keys)} {verb} set, and not used {reason}", McflowWarning, stacklevel=2)


def _why_unused(key: str, situation: Situation) -> str | None:
    """Say why the setting ``key``, such as "noise.scale", is not used, or return None if it is used.

    The words, such as "by `mcflow invert`", end the sentence "It is set, and not used ...". ``situation`` has
    the command, its settings and its inputs.
    """
    section, _, name = key.partition(".")
    users = USED_BY.get(key, USED_BY.get(section))
    if users is not None and situation.command not in users:
        return f"by {situation.command}"

    methods = situation.workflow.methods
    method_keys = {"method", *(setting.name for setting in settings_of(methods.values()))}
    if section == "inversion" and name not in method_keys:
        return "by the method " + " or ".join(f'"{method}"' for method in methods)

    for idle in IDLE:
        if _is_among(key, idle.keys) and idle.applies(situation):
            return idle.circumstance
    return None


def _is_among(key: str, names: tuple[str, ...]) -> bool:
    """Whether a dotted key, or the section that it is in, is one of these ``names``."""
    return key in names or key.partition(".")[0] in names
