"""Resampling and studies on a cluster of our own, on the loopback interface."""

import os
import signal
from functools import partial
from pathlib import Path

import joblib
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import nonresponse as nr


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_the_bootstrap_gives_the_serial_numbers_and_sends_the_data_once(client, monkeypatch):
    sample = nr.simulate.nonmonotone(2000, seed=1)
    fit = nr.glm(sample.formula, sample.data, sample.family)
    serial, sent = fit.bootstrap(64, seed=5), []
    kind, original = type(fit._analysis), type(fit._analysis).__getstate__
    monkeypatch.setattr(kind, "__getstate__", lambda self: sent.append(1) or original(self))
    with joblib.parallel_config(backend="dask"):
        assert_array_equal(fit.bootstrap(64, seed=5, n_jobs=-1).tidy(), serial.tidy())
    assert len(sent) == 1


def test_a_study_survives_the_death_of_a_worker(client, tmp_path):
    def estimator(sample, marker=None):
        if marker and sample.data["A"].sum() % 1 < 0.1 and not Path(marker).exists():
            Path(marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return nr.glm(sample.formula, sample.data, sample.family)

    design, marker = partial(nr.simulate.nonmonotone, 300), str(tmp_path / "killed")
    serial = nr.simulate.study(design, {"aipw": estimator}, 48, 3)
    with joblib.parallel_config(backend="dask"):
        spread = nr.simulate.study(design, {"aipw": partial(estimator, marker=marker)}, 48, 3, -1)
    assert Path(marker).exists()
    assert spread.equals(serial)
