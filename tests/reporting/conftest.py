import pytest


@pytest.fixture(autouse=True)
def without_r(monkeypatch):
    """Default comparisons leave out mice, as they do where R is absent."""
    monkeypatch.setattr("nonresponse.rcall.session.available", lambda: False)
