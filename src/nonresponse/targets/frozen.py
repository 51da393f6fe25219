"""The tangent to a target whose rows do not contribute separately."""

from nonresponse.arrays import Floats
from nonresponse.targets.base import Target


class Frozen(Target):
    """U as it is at `anchor` under these weights, less an equal part of the slope for each row.

    An augmentation term has mean zero whatever U is, so long as the weights are right. U may thus
    be held at the weighted fit, and then one step from there solves the augmented equation.
    """

    is_affine = True

    def __init__(self, target: Target, anchor: Floats, weight: Floats) -> None:
        self.columns, self.size, self.anchor = target.columns, target.size, anchor
        self._u, information = target.equations(anchor, weight)
        self._slope = information / weight.sum()

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        return self.anchor

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        return self._u - (self._slope @ (theta - self.anchor))[:, None], self._slope * weight.sum()
