"""The inversion methods, by the names that the workflow key ``inversion.method`` takes.

Start with `interface`, which says what a method is. docs/development.md shows how to add one.

    artur            the paper's edge-preserving regularization, one latitude at a time
    artur2d          that regularization in radius and latitude at once
    forward          a model of the tachocline, fitted directly to the data; it is in `tachocline`
    mtsvd, pptsvd    truncated singular value decompositions; they are in `tsvd`
    sola             optimally localised averages
"""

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
