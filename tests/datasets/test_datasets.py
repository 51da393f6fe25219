import pytest

import nonresponse as nr


def test_nhefs_has_the_figures_in_hernan_and_robins():
    data = nr.datasets.load("nhefs")
    assert len(data) == 1629
    assert data.death.sum() == 318
    gain = data.groupby("qsmk").wt82_71
    assert gain.count().tolist() == [1163, 403]
    assert gain.mean().round(1).tolist() == [2.0, 4.5]


def test_nhefs_is_numeric_and_every_column_is_described():
    data = nr.datasets.load("nhefs")
    assert list(data.select_dtypes("number")) == list(data)
    assert set(data) <= set(nr.datasets.load.__doc__.replace(",", " ").replace(":", " ").split())


def test_survival_ends_at_death_or_after_ten_years():
    data = nr.datasets.load("nhefs")
    assert data.survtime.between(1, 120).all()
    assert (data.survtime[data.death == 0] == 120).all()


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(nr.InputError, match="Did you mean 'nhefs'"):
        nr.datasets.load("NHEFS")
