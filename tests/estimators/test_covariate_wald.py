"""The Wald test behind the checks of a covariate that is missing not at random."""

import numpy as np
import pytest
from statsmodels.stats import multivariate

import nonresponse as nr
from nonresponse.estimators.covariate.checks import wald
from nonresponse.faces.fit import result_of
from support.frames import study


def test_with_a_row_in_each_cluster_it_is_hotellings():
    design = result_of(nr.mean("z", study(12).reset_index(), cluster="index")).sample.design
    values = np.random.default_rng(0).normal(0.5, 1, (12, 3))
    found = wald("means", values.mean(axis=0), values.T / 12, design)
    assert found.p_value == pytest.approx(multivariate.test_mvmean(values).pvalue)
