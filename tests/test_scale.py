"""Large fits take other paths, which must give the same numbers."""

import os
import signal
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import nonresponse as nr
from nonresponse.models.imputation import linear
from nonresponse.models.missingness.pattern import curvature
from nonresponse.models.missingness.pattern import likelihood as pattern
from nonresponse.numerics import threads
from support.properties import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


def threads_used(*_):
    meeting = threading.Barrier(2)

    def task(_):
        try:
            meeting.wait(1)
        except threading.BrokenBarrierError:
            return 1
        return 2

    with threads.threads_for(10**6):
        return max(threads.each(task, range(2)))


@pytest.mark.parametrize("assume", ["mar", "ccmv", "no-self-censoring"])
def test_threads_change_no_bit_and_pieces_change_only_rounding(assume):
    small = nr.simulate.nonmonotone(3000, seed=1).data
    large = small.loc[small.index.repeat(50)]
    fit = partial(nr.glm, "C1 ~ Y + A + C2", assume=assume)
    with threadpool_limits(1):
        one = fit(large)
    with threadpool_limits(3):
        three = fit(large)
        assert {pool["num_threads"] for pool in threadpool_info()} == {3}
    assert_array_equal(one.tidy(), three.tidy())
    assert_same(one, fit(small.assign(n=50), counts="n"))


def test_threads_obey_threadpoolctl_and_do_not_nest():
    from nonresponse.numerics.parallel import map_in_batches

    with threadpool_limits(2):
        assert threads_used() == 2
        assert map_in_batches(threads_used, None, 1, 1, False, "task") == [1]
    with threadpool_limits(1):
        assert threads_used() == 1


def test_an_error_in_a_thread_reaches_the_caller():
    data = {"y": np.arange(70_000.0), "x": np.full(70_000, 1e200) * np.arange(70_000)}
    with threadpool_limits(2), pytest.raises(nr.InputError, match="x has values too large"):
        nr.glm("y ~ I(y % 3) + x", data)


@pytest.mark.parametrize("method", ["ipw", "aipw"])
def test_conjugate_gradients_agree_with_the_full_information(method, monkeypatch):
    sample = nr.simulate.many_patterns(6000, seed=2)
    fit = partial(
        nr.glm, sample.formula, sample.data, method=method, assume=nr.MAR(model="pattern")
    )
    dense = fit()
    monkeypatch.setattr(pattern, "MAX_DENSE", 10)
    wide = fit()
    assert wide._analysis.estimator.model.is_wide
    assert_allclose(wide.bse, dense.bse, rtol=0.05)  # the small-sample correction is approximate
    wide = wide.refit(variance="sandwich")
    monkeypatch.undo()
    assert_same(wide, dense.refit(variance="sandwich"), curvature.TOLERANCE)


@pytest.mark.parametrize(
    "options", [{}, {"auxiliary": ".", "formula": "Y ~ I(X^2) + V1 + V2 + V3 + V4 + V5 + V6"}]
)
def test_imputation_models_that_share_their_passes_agree_with_separate_ones(options, monkeypatch):
    sample = nr.simulate.many_patterns(3000, seed=2)
    fit = partial(nr.glm, **{"formula": sample.formula, **options}, data=sample.data, assume="ccmv")
    shared = fit()
    assert any(
        model.stack.is_shared
        for model in shared._analysis.estimator.imputations
        if hasattr(model, "stack")
    )
    tables, resamples = shared.models, shared.bootstrap(20, seed=1).bse
    monkeypatch.setattr(linear, "MAX_SHARED_COLUMNS", 0)
    separate = fit()
    assert_same(shared, separate, 1e-9)
    assert_allclose(resamples, separate.bootstrap(20, seed=1).bse, rtol=1e-8)
    for name, table in separate.models.items():
        assert_allclose(tables[name], table, rtol=1e-7, atol=1e-12)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_long_fit():
    code = """
import nonresponse as nr
sample = nr.simulate.nonmonotone(200_000, seed=1)
fit = nr.glm(sample.formula, sample.data, "binomial")
print(flush=True)
while True:
    fit.refit(assume="ccmv")
"""
    with subprocess.Popen(
        [sys.executable, "-c", code],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "2"},
        preexec_fn=partial(signal.signal, signal.SIGINT, signal.default_int_handler),
    ) as child:
        child.stdout.readline()
        threading.Timer(0.5, child.send_signal, [signal.SIGINT]).start()
        try:
            assert b"KeyboardInterrupt" in child.communicate(timeout=120)[1]
        finally:
            child.kill()
