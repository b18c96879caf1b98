"""How a variable is declared: by a method for what it returns, and by a study for the rest."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcflow.common.flags import Flag, flag_name


class Units(NamedTuple):
    """Those of the profile and of the radius."""

    profile: str
    radius: str


@dataclass(frozen=True)
class Variable:
    """An array in a store.

    Attributes
    ----------
    units
        {f} stands for the profile's units, and {r} for the radius'.
    dims
        Its dimensions for one data set, such as ``("radius",)``. Those of the study come before them.
    without
        The study's axes that it does not depend on, and so does not have.
    exact
        Whether a cube keeps more than its first seven digits.
    """

    name: str
    meaning: str = ""
    units: str = "1"
    dims: tuple[str, ...] = ()
    dtype: str = "<f8"
    without: tuple[str, ...] = ()
    exact: bool = False

    @property
    def fill(self) -> Any:
        """What it holds where nothing is computed."""
        if self.name == "status":
            return int(Flag.NOT_YET_COMPUTED)
        return np.nan if np.dtype(self.dtype).kind == "f" else np.zeros((), self.dtype).item()

    def attributes(self, units: Units) -> dict[str, Any]:
        """Its attributes, by the CF conventions."""
        found: dict[str, Any] = {
            "long_name": self.meaning,
            "units": self.units.format(f=units.profile, r=units.radius),
        }
        if "status" in self.name:
            found["flag_masks"] = [int(flag) for flag in Flag]
            found["flag_meanings"] = " ".join(map(flag_name, Flag))
        return found


#: Every method returns this.
STATUS = Variable("status", "reasons for doubt; 0 is a clean result", dtype="<u2")
