"""The mixed model for repeated measures, which has methods and an assumption of its own."""

from collections.abc import Callable
from typing import Any

from nonresponse.registry import references as works
from nonresponse.registry.assumptions import MI, SHIFT, WHERE, assumption
from nonresponse.registry.specs import Argument, Form, Method, OwnMethods, Value
from nonresponse.registry.targets import ID, TIME, target


def _join() -> Callable[..., Any]:
    from nonresponse.assumptions.reference_based import join

    return join


@assumption(
    "reference-based",
    "Reference-based",
    "that outcomes after an intercurrent event follow a reference arm",
    [Method("conditional-mean", [works.WOLBERS]), Method("mi", [works.RUBIN])],
    [
        Argument("arm", "COLUMN", "each subject's arm."),
        Argument("reference", "LEVEL", "the reference arm."),
        Argument(
            "strategy",
            "NAME",
            "jump-to-reference (the default), copy-reference, copy-increments, last-mean or mar; "
            "or a column of these.",
        ),
        Argument("events", "COLUMN", "the first visit affected. Default: after the last observed."),
        SHIFT,
        WHERE,
    ],
    references=[works.CARPENTER],
    gloss="for mmrm",
    target="mmrm",
)
def _reference_based() -> tuple[type, Callable[..., Any]]:
    from nonresponse.assumptions.reference_based import ReferenceBased

    return ReferenceBased, _join()


@target(
    "mmrm",
    "a mixed model for repeated measures",
    Form.REGRESSION,
    [
        ID,
        TIME,
        Argument(
            "covariance",
            "NAME,...",
            "unstructured (the default), toeplitz, ar1 or compound-symmetry, the last three also "
            "as in heterogeneous-ar1. Several are tried in turn.",
            Value.NAME_OR_NAMES,
            default="unstructured",
        ),
        Argument("group", "COLUMN", "a covariance matrix for each of its levels."),
    ],
    implied_by="covariance",
    has_coefficients=True,
    own=OwnMethods(
        _join,
        {
            "mar": [
                Method("likelihood", [works.KENWARD_ROGER], reads=()),
                Method("conditional-mean", [works.WOLBERS], reads=("shift", "where")),
                MI,
            ]
        },
        ("adjusted", "model-based", "sandwich"),
        "For weighting methods, use gee().",
    ),
)
def _mmrm() -> type:
    from nonresponse.targets.mmrm.request import MMRMRequest

    return MMRMRequest
