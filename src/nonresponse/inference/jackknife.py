"""The variance from leaving out each of n units in turn, with t on n - 1 degrees of freedom."""

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.inference.kenward_roger import SmallSampleVariance


class Jackknife(SmallSampleVariance):
    """`replicates` has a row of estimates for each unit left out, which stands for `counts`."""

    def __init__(self, replicates: Floats, counts: Floats) -> None:
        self._df = float(counts.sum() - 1)
        moves = replicates - np.average(replicates, axis=0, weights=counts)
        self.covariance = (moves.T * counts) @ moves * self._df / counts.sum()

    def df(self, gradient: Floats) -> Floats:
        return np.full(len(gradient), self._df)
