"""Why values may be missing, and the methods of each assumption."""

from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from nonresponse.errors import InputError, check_choice, nearest
from nonresponse.registry import references as works
from nonresponse.registry.specs import Argument, AssumptionSpec, Method, Settings, Value

if TYPE_CHECKING:
    from nonresponse.assumptions.base import Assumption

_Code = tuple[type, Callable[..., Any]]

DEFAULT_ASSUMPTION = "mar"
ASSUMPTIONS: dict[str, AssumptionSpec] = {}
BY_CLASS: dict[type, AssumptionSpec] = {}
"""Those that have been used, and any that are offered under no name."""


def assumption(
    name: str, *rest: Any, **more: Any
) -> Callable[[Callable[[], _Code]], AssumptionSpec]:
    """Register the function that returns a class and its `join`, with the spec's other fields."""

    def register(load: Callable[[], _Code]) -> AssumptionSpec:
        ASSUMPTIONS[name] = AssumptionSpec(load, name, *rest, **more)
        return ASSUMPTIONS[name]

    return register


def assumption_of(assume: object) -> AssumptionSpec:
    if (kind := type(assume)) not in BY_CLASS:
        BY_CLASS[kind] = next(
            spec for spec in ASSUMPTIONS.values() if isinstance(assume, spec.kind)
        )
    return BY_CLASS[kind]


def resolve(name: object, /, **arguments: Any) -> "Assumption":
    """The assumption that a string stands for, with these arguments."""
    kind = _class_of(name)
    known = [field.name for field in fields(kind)]
    for argument in arguments:
        if argument not in known:
            raise InputError(
                f"The assumption {name!r} has no option {argument!r}; it has {', '.join(known)}."
                f"{nearest(argument, known)}"
            )
    return kind(**arguments)


def as_assumption(assume: object, earlier: object = None) -> "Assumption":
    """An object as written, or a string's assumption with the shared arguments of `earlier`."""
    from nonresponse.assumptions.base import Assumption

    if isinstance(assume, Assumption):
        return assume
    if isinstance(assume, type) and issubclass(assume, Assumption):
        raise InputError(f"assume= needs an object, not the class: write {assume.__name__}().")
    kind = _class_of(assume)
    shared = (field.name for field in fields(kind) if field.name in SHARED_ARGUMENTS)
    return kind(**{name: getattr(earlier, name) for name in shared if hasattr(earlier, name)})


def settings_by_name() -> dict[str, Any]:
    """The classes of the objects that an assumption's arguments may hold."""
    declared = (each.settings for spec in ASSUMPTIONS.values() for each in spec.arguments)
    return {settings.name: settings.load() for settings in declared if settings}


def _class_of(name: object) -> Any:
    return ASSUMPTIONS[check_choice("assume", name, ASSUMPTIONS)].kind


def _bayes() -> type:
    from nonresponse.models.missingness.pattern.bayes import Bayes

    return Bayes


PROPENSITY = Argument(
    "propensity",
    "TERMS",
    "The missingness model, or 'saturated'. Default: main effects.",
    Value.FORMULA_BY_PATTERN,
)
IMPUTATION = Argument(
    "imputation",
    "TERMS",
    "The model for the missing values, written in the same way.",
    Value.FORMULA_BY_PATTERN,
)
WHERE = Argument("where", "CONDITION", "Confine the tilt and the shift to these rows.")
_LIMITS_AND_TILT = (
    Argument(
        "min_rows",
        "N",
        "Pool or simplify patterns with fewer rows; 0 turns this off.",
        Value.INTEGER,
    ),
    Argument("trim", "P", "A floor for the probability of being complete.", Value.NUMBER),
    Argument(
        "tilt", "Y=X", "Add X to the log odds of missing Y, per unit; or Y=LEVEL=X.", Value.TILT
    ),
    WHERE,
)
SHIFT = Argument("shift", "Y=X", "Add X to each imputed Y, by mi or conditional-mean.", Value.TILT)
_SHARED = (PROPENSITY, IMPUTATION, *_LIMITS_AND_TILT)
SHARED_ARGUMENTS = tuple(argument.keyword for argument in _SHARED)
"""Those that an assumption named by a string inherits in `refit` and `compare`."""

_WEIGHTS = ("propensity", "min_rows", "trim", "tilt", "where")
_MAR_WEIGHTS = (*_WEIGHTS, "model", "fit", "shared")
_ODDS = (*_WEIGHTS, "fit", "max_order")
_COVARIATE_MODELS = ("propensity", "imputation", "law")
"""Groups of arguments for `Method.reads`."""

MI = Method(
    "mi",
    [works.RUBIN, works.CHEN, works.BARTLETT],
    reads=("imputation", "tilt", "shift", "where"),
)
MI_SETTINGS = (
    Argument("m", "N", "the number of imputations. Default: 20 or more.", Value.INTEGER),
    Argument("models", "[X=]NAME", "odds-ratio, normal or pmm.", Value.NAME_BY_VARIABLE),
)

_BAYES = (
    Argument("prior_sd", "X", "the prior's SD, for standardised terms.", Value.NUMBER),
    Argument("chains", "N", "the number of chains. Default: 4.", Value.INTEGER),
    Argument("draws", "N", "the draws that each keeps. Default: 1000.", Value.INTEGER),
    Argument("point", "NAME", "mean (the default), median or mode."),
)


@assumption(
    "mar",
    "Missing at random",
    "that values are missing at random",
    [
        Method(
            "aipw",
            [works.ROBINS_ROTNITZKY_ZHAO],
            {"hazard": [works.BANG_ROBINS]},
            reads=(*_MAR_WEIGHTS, "imputation"),
        ),
        Method(
            "ipw",
            [],
            {"hazard": [works.ROBINS_ROTNITZKY_ZHAO]},
            is_compared=True,
            reads=_MAR_WEIGHTS,
        ),
        Method("restricted", reads=(*_MAR_WEIGHTS, "basis", "enrich", "iterate")),
        Method(
            "regression",
            [works.BANG_ROBINS],
            reads=("imputation", "min_rows", "tilt", "where", "model"),
            reads_if=dict.fromkeys(["propensity", "shared"], lambda assume: assume.tilt),
        ),
        MI,
    ],
    [
        *_SHARED,
        SHIFT,
        Argument("fit", "NAME", "mle, bayes.", settings=Settings("bayes", _BAYES, _bayes)),
        Argument("model", "NAME", "auto (the default), hazard, pattern or sequential."),
        Argument(
            "shared",
            "all|TERMS",
            "the coefficients that dropout stages have in common.",
            Value.ALL_OR_TERMS,
        ),
        Argument(
            "basis",
            "TERMS",
            "the augmentation terms. Default: quadratic.",
            Value.FORMULA_BY_PATTERN,
        ),
        Argument(
            "enrich",
            "yes|no",
            "trust the regression's form. Default: yes.",
            Value.BOOLEAN,
        ),
        Argument(
            "iterate",
            "yes|no",
            "solve fully. Default: no, one step.",
            Value.BOOLEAN,
        ),
    ],
    by_model={
        "hazard": [works.VANSTEELANDT],
        "pattern": [works.SUN],
        "sequential": [works.SUN, works.ROBINS_GILL],
    },
    gloss="at random; the default",
    auxiliaries_are_optional=True,
)
def _mar() -> _Code:
    from nonresponse.assumptions.mar import MAR, join

    return MAR, join


@assumption(
    "ccmv",
    "Complete-case missing values",
    "the complete-case missing value restriction",
    [
        Method("aipw"),
        Method("ipw", reads=_WEIGHTS),
        Method("regression", reads=("imputation", "tilt", "where")),
        Method("mle", reads=("propensity", "imputation", "min_rows", "tilt")),
    ],
    _SHARED,
    references=[works.TCHETGEN],
)
def _ccmv() -> _Code:
    from nonresponse.assumptions.ccmv import CCMV, join

    return CCMV, join


@assumption(
    "probit",
    "Discrete choice",
    "a discrete choice model",
    [Method("ipw"), Method("mle", reads=("errors", "propensity", "min_rows", "tilt"))],
    [
        Argument(
            "errors",
            "NAME",
            "normal (the default), gumbel, or one of SciPy's such as t(5).",
            Value.DISTRIBUTION,
        ),
        PROPENSITY,
        *_LIMITS_AND_TILT,
    ],
    references=[works.TCHETGEN],
    tilts_log_odds=lambda assume: assume.errors == "gumbel",
)
def _discrete_choice() -> _Code:
    from nonresponse.assumptions.discrete_choice import DiscreteChoice, join

    return DiscreteChoice, join


@assumption(
    "no-self-censoring",
    "No self-censoring",
    "no self-censoring",
    [
        Method("aipw", reads=(*_ODDS, "imputation")),
        Method("ipw", reads=_ODDS, reads_if={"imputation": lambda assume: assume.fit == "robust"}),
        Method("efficient", reads=(*_ODDS, "imputation")),
        MI,
    ],
    [
        *_SHARED,
        SHIFT,
        Argument("fit", "NAME", "auto, calibration, logistic, robust."),
        Argument("max_order", "N", "the largest interaction with slopes.", Value.INTEGER),
    ],
    references=[works.MALINSKY],
)
def _no_self_censoring() -> _Code:
    from nonresponse.assumptions.no_self_censoring import NoSelfCensoring, join

    return NoSelfCensoring, join


@assumption(
    "covariate-mnar",
    "Covariates missing not at random",
    "that covariates are missing not at random",
    [
        *(Method(name, reads=_COVARIATE_MODELS) for name in ("acc2", "acc")),
        *(Method(name) for name in ("xz1", "xz2", "el", "el2", "el-plugin")),
        Method("el-marginal", reads=["marginal"]),
    ],
    [
        PROPENSITY,
        IMPUTATION,
        Argument(
            "law",
            "[X=]NAME",
            "the covariates' distribution, such as log-normal.",
            Value.NAME_BY_VARIABLE,
        ),
        Argument(
            "marginal", "TERMS", "the outcome's mean given complete covariates.", Value.FORMULA
        ),
    ],
    references=[works.CHE],
    identifies_population=False,
)
def _covariate_mnar() -> _Code:
    from nonresponse.assumptions.covariate_mnar import CovariateMNAR, join

    return CovariateMNAR, join
