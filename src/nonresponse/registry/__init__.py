"""The targets, assumptions and methods, with their arguments, titles and references.

The shell, the R bridge, `compare` and the report all follow these declarations. Importing them
needs no NumPy: each imports its code when that is first used.
"""

from nonresponse.registry import trials
from nonresponse.registry.assumptions import (
    ASSUMPTIONS,
    DEFAULT_ASSUMPTION,
    MI_SETTINGS,
    SHARED_ARGUMENTS,
    as_assumption,
    assumption,
    assumption_of,
    resolve,
    settings_by_name,
)
from nonresponse.registry.specs import (
    Argument,
    AssumptionSpec,
    Form,
    Method,
    Reference,
    TargetSpec,
    Value,
)
from nonresponse.registry.targets import TARGETS, implied_target, target, target_of

__all__ = [
    "ASSUMPTIONS",
    "DEFAULT_ASSUMPTION",
    "MI_SETTINGS",
    "SHARED_ARGUMENTS",
    "TARGETS",
    "Argument",
    "AssumptionSpec",
    "Form",
    "Method",
    "Reference",
    "TargetSpec",
    "Value",
    "as_assumption",
    "assumption",
    "assumption_of",
    "implied_target",
    "resolve",
    "settings_by_name",
    "target",
    "target_of",
    "trials",
]
