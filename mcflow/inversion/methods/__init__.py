"""The methods, by the names that `inversion.method` takes. docs/development.md says how to add one."""

from mcflow.inversion.methods.artur.method import Artur
from mcflow.inversion.methods.artur2d.method import Artur2D
from mcflow.inversion.methods.interface import Method
from mcflow.inversion.methods.sola import Sola
from mcflow.inversion.methods.tachocline import TachoclineMethod
from mcflow.inversion.methods.tsvd.methods import Mtsvd, Pptsvd

DEFAULT_METHOD = "artur"

METHODS: dict[str, type[Method]] = {
    "artur": Artur,
    "artur2d": Artur2D,
    "forward": TachoclineMethod,
    "mtsvd": Mtsvd,
    "pptsvd": Pptsvd,
    "sola": Sola,
}
