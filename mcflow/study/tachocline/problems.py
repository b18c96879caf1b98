"""Bridges for benchmarks/tachocline_checks.py. The code is in `mcflow.inversion.tachocline.problem`."""

from typing import Any

from mcflow.inversion.tachocline.problem import LayerProblem
from mcflow.inversion.two_d.joint import JointEpoch

Reduction = LayerProblem  # OLD NAME


class Problem:  # OLD NAME
    def __init__(self, sets: Any, members: Any, scales: Any, made: Any, count: int) -> None:
        self.made = made
        self.joint = made.join(list(map(JointEpoch, sets, members, scales)), count)
        self.moments = self.joint.moments

    def reduced(self, roughness: float, systematic: float) -> Any:
        return self.made.marginalise(self.joint, roughness, systematic)._replace(joint=self)
