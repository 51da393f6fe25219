"""The data sets that ship with the package."""

from importlib.resources import files

import pandas as pd

from nonresponse.errors import check_choice

_NAMES = ("nhefs",)


def load(name: str) -> pd.DataFrame:
    """A fresh copy of a data set that ships with the package.

    "nhefs" has 1,629 cigarette smokers from the NHANES I Epidemiologic Follow-up Study, examined
    in 1971-75 and again in 1982. The US National Center for Health Statistics collected the data,
    which are in the public domain. Hernan and Robins prepared this extract for "Causal Inference:
    What If", and the columns are taken from Nick Huntington-Klein's `causaldata` package.

    - seqn: the person's identifier
    - qsmk: 1 if they quit smoking between the two visits
    - wt71, wt82, wt82_71: weight at each visit, and the gain (kg)
    - sex, age, race: 1 for female; years in 1971; 1 for Black or other, 0 for white
    - education: 1 (8th grade or less) to 5 (college or more)
    - income: family income in 1971, from 11 (under 1,000 dollars) to 22 (25,000 or more)
    - ht: height (cm)
    - smokeintensity: cigarettes a day in 1971
    - smokeyrs: years of smoking
    - alcoholfreq: 0 (almost daily) to 4 (none in the last year); 5 is unknown
    - alcoholhowmuch: drinks on a day of drinking
    - exercise, active: in recreation, and on a usual day: 0 (much) to 2 (little)
    - cholesterol: in serum, in 1971 (mg/100 ml)
    - sbp, dbp: blood pressure in 1982 (mm Hg)
    - death, yrdth, modth: 1 if dead by the end of 1992; the year (83 to 92) and month
    - survtime: months from the start of 1983 to death, or 120 for survivors (derived)

    Parameters
    ----------
    name
        "nhefs".

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.datasets.load("nhefs").shape
    (1629, 24)
    """
    check_choice("name", name, _NAMES)
    with files("nonresponse.datasets").joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)
