"""What can be estimated. The order here is that of the shell's help."""

from collections.abc import Callable, Collection
from typing import Any

from nonresponse.registry.specs import Argument, Form, TargetSpec, Value

TARGETS: dict[str, TargetSpec] = {}


def target(name: str, *fields: Any, **more: Any) -> Callable[[Callable[[], type]], TargetSpec]:
    """Register the function that returns a Request class, with the other fields of its spec."""

    def register(load: Callable[[], type]) -> TargetSpec:
        TARGETS[name] = TargetSpec(load, name, *fields, **more)
        return TARGETS[name]

    return register


def target_of(request: object) -> TargetSpec:
    return next(spec for spec in TARGETS.values() if type(request) is spec.kind)


def implied_target(form: Form, given: Collection[str] = ()) -> TargetSpec:
    """The target of a formula of this form, with these arguments."""
    suited = [spec for spec in TARGETS.values() if spec.form is form]
    implied = [spec for spec in suited if spec.implied_by in given]
    return max(implied, key=lambda spec: len(set(spec.keywords) & set(given)), default=suited[0])


ID = Argument("id", "COLUMN", "For long data: the subject.", required=True)
TIME = Argument("time", "COLUMN", "For long data: the visit.", required=True)
_PERSON = Argument("id", "COLUMN", "For survival: the person, if follow-up is split into rows.")
_BY = Argument("by", "TERMS", "For means, proportions and quantiles: the groups.")
_TIMES = Argument("times", "T,T,...", "The times at which to give curves.", Value.NUMBERS)
_LINK = Argument("link", "NAME", "Such as logit, probit or log. Default: the canonical link.")
_FAMILY = (
    Argument(
        "family",
        "NAME",
        "gaussian (the default), binomial, poisson or gamma; for glm also negative-binomial.",
        default="gaussian",
    ),
    _LINK,
)


@target("glm", "a regression", Form.REGRESSION, _FAMILY, has_coefficients=True)
def _glm() -> type:
    from nonresponse.targets.glm.request import GLMRequest

    return GLMRequest


@target("ordinal", "an ordinal regression", Form.REGRESSION, [_LINK], has_coefficients=True)
def _ordinal() -> type:
    from nonresponse.targets.categorical.request import OrdinalRequest

    return OrdinalRequest


@target(
    "multinomial",
    "a multinomial regression",
    Form.REGRESSION,
    [
        Argument(
            "baseline", "LEVEL", "the level that the others are set against. Default: the first."
        )
    ],
    implied_by="baseline",
    has_coefficients=True,
)
def _multinomial() -> type:
    from nonresponse.targets.categorical.request import MultinomialRequest

    return MultinomialRequest


@target("mean", "a mean", Form.TERMS, [_BY])
def _mean() -> type:
    from nonresponse.targets.means.request import MeanRequest

    return MeanRequest


@target("proportions", "proportions", Form.TERMS, [_BY])
def _proportions() -> type:
    from nonresponse.targets.means.request import ProportionsRequest

    return ProportionsRequest


@target(
    "quantile",
    "a quantile",
    Form.TERMS,
    [
        _BY,
        Argument("q", "P,P,...", "the probabilities. Default: 0.5.", Value.NUMBER_OR_NUMBERS, 0.5),
    ],
    implied_by="q",
)
def _quantile() -> type:
    from nonresponse.targets.quantile import QuantileRequest

    return QuantileRequest


@target(
    "cox",
    "a Cox model",
    Form.SURVIVAL,
    [Argument("ties", "NAME", "efron (the default) or breslow.", default="efron"), _PERSON],
    has_coefficients=True,
)
def _cox() -> type:
    from nonresponse.targets.cox import CoxRequest

    return CoxRequest


@target(
    "aalen",
    "an additive hazards model",
    Form.SURVIVAL,
    [_TIMES, _PERSON],
    implied_by="times",
    has_coefficients=True,
)
def _aalen() -> type:
    from nonresponse.targets.aalen import AalenRequest

    return AalenRequest


@target("survival", "a Kaplan-Meier estimate", Form.SURVIVAL, [_TIMES, _PERSON])
def _survival() -> type:
    from nonresponse.targets.survival.request import SurvivalRequest

    return SurvivalRequest


@target(
    "gee",
    "a marginal model",
    Form.REGRESSION,
    [
        ID,
        TIME,
        *_FAMILY,
        Argument(
            "correlation",
            "NAME",
            "the working correlation. Default: independence.",
            default="independence",
        ),
    ],
    implied_by="id",
    has_coefficients=True,
)
def _gee() -> type:
    from nonresponse.targets.gee.request import GEERequest

    return GEERequest


@target(
    "effect",
    "a treatment effect",
    Form.REGRESSION,
    [
        Argument("treatment", "COLUMN", "the two-level treatment.", required=True),
        *_FAMILY,
        Argument(
            "scale", "NAME", "difference (the default), ratio or odds-ratio.", default="difference"
        ),
    ],
    implied_by="treatment",
)
def _effect() -> type:
    from nonresponse.targets.effect.target import EffectRequest

    return EffectRequest


@target(
    "solve",
    "the root of an estimating function",
    Form.FUNCTION,
    [
        Argument(
            "variables",
            "'A + B'",
            "the columns that the function reads.",
            Value.COLUMNS,
            required=True,
        ),
        Argument(
            "start",
            "X,X,...",
            "starting values, which may be named as in mu=0,sd=1.",
            Value.NAMED_NUMBERS,
            required=True,
        ),
        Argument(
            "derivative",
            "FILE.py:NAME",
            "the function's derivative. Default: numerical.",
            Value.FUNCTION,
        ),
    ],
)
def _solve() -> type:
    from nonresponse.targets.custom import SolveRequest

    return SolveRequest
