"""From the `choices` of `compare` to labelled analyses, each checked before any is run."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from nonresponse.assumptions.base import Assumption
from nonresponse.assumptions.reference_based import ReferenceBased
from nonresponse.call import Call
from nonresponse.errors import InputError, misspelt
from nonresponse.models.chained.settings import MI
from nonresponse.pipeline import run
from nonresponse.postestimation.trial import arms_in
from nonresponse.rcall import session
from nonresponse.rcall.imputation import mice_like
from nonresponse.registry import (
    ASSUMPTIONS,
    DEFAULT_ASSUMPTION,
    SHARED_ARGUMENTS,
    as_assumption,
    assumption_of,
)
from nonresponse.result import Result

Choice = str | Assumption | MI | tuple[str | Assumption, str | MI]
Choices = Sequence[Choice] | Mapping[str, Choice]


@dataclass(frozen=True)
class Plan:
    """An analysis yet to be run. It `inherits` if it takes the fit's shared arguments."""

    label: str
    method: str
    run: Callable[[], Result]
    inherits: bool = False


def plans(result: Result, choices: Choice | Choices | None) -> list[Plan]:
    if choices is None:
        return _default_plans(result)
    found: list[Plan] = []
    if isinstance(choices, Mapping):
        for label, choice in choices.items():
            group = _plans_of(result, choice)
            found += [
                replace(plan, label=f"{label}:{plan.method}" if group[1:] else str(label))
                for plan in group
            ]
    else:
        several = isinstance(choices, Iterable) and not isinstance(choices, str)
        listed: Any = choices if several else [choices]
        found = [plan for choice in listed for plan in _plans_of(result, choice)]
    if not found:
        raise InputError("choices= is empty. Name some analyses, or leave it out to run them all.")
    return _numbered(found)


def inherited(result: Result) -> str:
    """The shared arguments that the fit sets, as they would be written."""
    return _settings(result.call.assume, SHARED_ARGUMENTS)


def _default_plans(result: Result) -> list[Plan]:
    call, own = result.call, result.call.assumption
    found = _plans_of(result, "cc")
    first = "mi" if own.target and call.chosen_method == "mi" else None  # covariates may need it
    for name, spec in ASSUMPTIONS.items():
        if call.target.allows(spec) and not spec.target:
            found.append(_refit(result, name, {"assume": name, "method": first}))
            for method in call.target.under(spec).compared_methods[1:]:
                found += _plans_of(result, (name, method))
    if own.target:
        variants = _variants(result)
        found += [plan for name in variants for plan in _plans_of(result, name)]
        is_listed = call.assume in variants.values()
    else:
        is_plain = call.assume == as_assumption(own.name, call.assume)
        is_listed = is_plain and call.chosen_method in own.compared_methods
    if not is_listed and call.chosen_method != "cc":
        found.insert(0, Plan("this fit", call.chosen_method, partial(_run, result, call)))
    if result.sample.patterns and not call.target.own and session.available():
        found += _plans_of(result, "mice")
    return found


def _plans_of(result: Result, choice: object) -> list[Plan]:
    assume, method = choice, None
    if isinstance(choice, MI) or (isinstance(choice, str) and choice == "mi"):
        return [_refit(result, "mi", {"assume": DEFAULT_ASSUMPTION, "method": choice})]
    if isinstance(choice, tuple | list) and len(choice) == 2:
        assume, method = choice
    elif isinstance(choice, str) and ":" in choice:
        assume, method = (part.strip() for part in choice.split(":", 1))
    if isinstance(assume, str) and method is None and assume in ("cc", "mice"):
        if assume == "mice":
            return [Plan("mice", "mice", partial(mice_like, result))]
        return [replace(_refit(result, "cc", {"method": "cc"}), inherits=False)]
    if isinstance(assume, str) and (variant := _variants(result).get(assume)):
        changes = {"assume": variant} | ({} if method is None else {"method": method})
        return [_refit(result, f"{assume}:{method}" if method else assume, changes)]
    if not (
        isinstance(assume, Assumption | type) or (isinstance(assume, str) and assume in ASSUMPTIONS)
    ):
        allowed = [name for name, spec in ASSUMPTIONS.items() if result.call.target.allows(spec)]
        strings = ("cc", *allowed, *_variants(result), "mi", "mice")
        raise InputError(
            f"Cannot compare {choice!r}. A choice is one of {', '.join(map(repr, strings))}, an "
            "assumption with a method as in 'mar:ipw', or an object such as nr.CCMV(trim=0.05)."
            f"{misspelt(assume, strings)}"
        )
    made = as_assumption(assume)
    label = assumption_of(made).name + (f"({settings})" if (settings := _settings(made)) else "")
    if method is None:  # imputation is asked for by name, and not inherited
        return [
            _refit(result, label, {"assume": assume} | ({"method": None} if result.imputed else {}))
        ]
    every = result.call_with({"assume": assume, "method": None}).assumption.method_names
    methods = every if method == "all" else [method]
    return [
        _refit(
            result,
            f"{label}:{'mi' if isinstance(each, MI) else each}",
            {"assume": assume, "method": each},
        )
        for each in methods
    ]


def _variants(result: Result) -> Mapping[str, Assumption]:
    """The strategies of a trial whose reference arm is known. They share the fit's events."""
    assume, arms = result.call.assume, arms_in(result)
    if not isinstance(assume, ReferenceBased) and arms and arms.reference is not None:
        assume = ReferenceBased(arm=arms.variable, reference=arms.reference)
    return assume.strategies() if isinstance(assume, ReferenceBased) else {}


def _refit(result: Result, label: str, changes: Mapping[str, object]) -> Plan:
    call = result.call_with(changes)
    inherits = isinstance(changes.get("assume"), str)
    return Plan(label, call.chosen_method, partial(_run, result, call), inherits)


def _run(result: Result, call: Call) -> Result:
    own = result.call
    is_same = call.assume == own.assume and call.chosen_method == own.chosen_method
    return result if is_same and call.mi == own.mi else run(call)


def _settings(assume: Any, among: Sequence[str] | None = None) -> str:
    """The arguments that differ from their defaults."""
    changed = [name for name in assume.changed_options() if among is None or name in among]
    return ", ".join(f"{name}={_written(getattr(assume, name))}" for name in changed)


def _written(value: Any) -> str:
    """A SciPy distribution has no readable repr."""
    return f"{value.dist.name}{value.args}" if hasattr(value, "dist") else repr(value)


def _numbered(found: Sequence[Plan]) -> list[Plan]:
    """With a number after a label that has been used before."""
    uses: Counter[str] = Counter()
    numbered = []
    for plan in found:
        uses[plan.label] += 1
        count = uses[plan.label]
        numbered.append(plan if count == 1 else replace(plan, label=f"{plan.label} ({count})"))
    return numbered
