"""R from Python, through rpy2: the real mice, and fits as R objects.

Importing this needs neither R nor rpy2. R starts when it is first used.
"""

from nonresponse.r.export import to_r
from nonresponse.r.imputation import mice
from nonresponse.rcall.session import available

__all__ = ["available", "mice", "to_r"]
