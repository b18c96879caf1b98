"""The declaration of an array in a store. A method declares what it returns, and a study all the rest."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcflow.common.flags import Flag, flag_name


class Units(NamedTuple):
    """The units of a study's profile and of its radius, as text, such as nHz for a rotation rate."""

    profile: str
    radius: str


@dataclass(frozen=True)
class Variable:
    """The declaration of an array in a store.

    Attributes
    ----------
    meaning
        What it holds, in words that stand alone. It becomes the attribute ``long_name``.
    units
        A template, in which {f} stands for the units of the profile, and {r} for those of the radius.
    dims
        Its dimensions for one data set, such as ``("radius",)``. The study's axes come before them.
    without
        The study's axes that it does not depend on, and so does not have.
    exact
        Whether a cube keeps it in full precision, and not only its first seven digits.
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
        """The value that this output's stored array holds wherever no result has been computed yet.

        It is the flag NOT_YET_COMPUTED for "status", NaN for floats, and otherwise 0 or False.
        """
        if self.name == "status":
            return int(Flag.NOT_YET_COMPUTED)
        if np.dtype(self.dtype).kind == "f":
            return np.nan
        return np.zeros((), self.dtype).item()

    def attributes(self, units: Units) -> dict[str, Any]:
        """Return the stored array's attributes by the CF conventions: long_name, units and any flags.

        ``units`` has the units of the inverted profile and of the radius, from which this variable's are
        made.
        """
        attributes: dict[str, Any] = {
            "long_name": self.meaning,
            "units": self.units.format(f=units.profile, r=units.radius),
        }
        if "status" in self.name:
            attributes["flag_masks"] = [int(flag) for flag in Flag]
            attributes["flag_meanings"] = " ".join(map(flag_name, Flag))
        return attributes


#: Every method returns this variable.
STATUS = Variable(
    "status", "sum of the flags that give reasons to doubt the result; 0 is a clean result", dtype="<u2"
)
