"""The methods, by the names that `inversion.method` takes. docs/development.md says how to add one."""

from mcflow.inversion.methods.artur.method import Artur
from mcflow.inversion.methods.forward import ForwardFit
from mcflow.inversion.methods.interface import Method

DEFAULT_METHOD = "artur"

METHODS: dict[str, type[Method]] = {
    "artur": Artur,
    "forward": ForwardFit,
}
