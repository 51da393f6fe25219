"""What a target, an assumption or a method declares."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nonresponse.assumptions.base import Joined
    from nonresponse.models.problem import Problem
    from nonresponse.targets.request import Request


@dataclass(frozen=True)
class Reference:
    """A work as the text cites it, and as the list of references has it."""

    citation: str
    entry: str


class Value(Enum):
    """What an argument takes, which tells a front door how to read it."""

    TEXT = auto()
    INTEGER = auto()
    NUMBER = auto()
    BOOLEAN = auto()
    NUMBERS = auto()
    NUMBER_OR_NUMBERS = auto()
    NAMED_NUMBERS = auto()
    COLUMNS = auto()
    FUNCTION = auto()
    FORMULA = auto()
    """The terms of a working model."""
    FORMULA_BY_PATTERN = auto()
    ALL_OR_TERMS = auto()
    NAME_BY_VARIABLE = auto()
    NAME_OR_NAMES = auto()
    TILT = auto()
    DISTRIBUTION = auto()


class Form(Enum):
    """What a target's first argument is."""

    TERMS = auto()
    REGRESSION = auto()
    SURVIVAL = auto()
    FUNCTION = auto()


@dataclass(frozen=True)
class Settings:
    """Where an argument is `name`, these `arguments` and a seed make an object in its place."""

    name: str
    arguments: tuple["Argument", ...]
    load: Callable[[], Any]
    """Returns the object's class."""


@dataclass(frozen=True)
class Argument:
    """A keyword in Python and R, and a flag in the shell.

    `help` follows the name of the one that declares it, unless several share the argument.
    """

    keyword: str
    metavar: str
    help: str
    value: Value = Value.TEXT
    default: object = None
    """For a target. An assumption's defaults are those of its class."""
    required: bool = False
    settings: Settings | None = None


@dataclass(frozen=True, eq=False)
class OwnMethods:
    """For a target that the assumptions' usual methods do not serve.

    It works under the assumptions that are made for it, and those that have `methods` here, with
    the `join` that `load` returns.
    """

    load: Callable[[], Callable[..., "Joined"]]
    methods: Mapping[str, Sequence["Method"]]
    variances: Sequence[str]
    advice: str
    """For a user who asks for any other."""
    _made: dict[str, "AssumptionSpec"] = field(default_factory=dict, init=False)

    def narrowed(self, spec: "AssumptionSpec") -> "AssumptionSpec":
        if spec.name not in self._made:
            self._made[spec.name] = replace(
                spec,
                load=lambda: (spec.kind, self.load()),
                methods=self.methods[spec.name],
                references=(),
                by_model={},
            )
        return self._made[spec.name]


@dataclass(frozen=True, eq=False)
class TargetSpec:
    """`load` returns the Request, a dataclass of the formula and then the `arguments`."""

    load: Callable[[], Any]
    name: str
    title: str
    """As in "this asks for a mean"."""
    form: Form
    arguments: Sequence[Argument] = ()
    references: Sequence[Reference] = ()
    implied_by: str | None = None
    """The argument that picks it from the targets of its form. Without any, the first is taken."""
    has_coefficients: bool = False
    """Whether its parameters are the coefficients of a model matrix."""
    own: OwnMethods | None = None

    @cached_property
    def kind(self) -> Any:
        return self.load()

    @property
    def keywords(self) -> list[str]:
        return [argument.keyword for argument in self.arguments]

    def allows(self, spec: "AssumptionSpec") -> bool:
        if spec.target is not None:
            return spec.target == self.name
        return self.own is None or spec.name in self.own.methods

    def under(self, spec: "AssumptionSpec") -> "AssumptionSpec":
        """An assumption that it allows, with the methods that it then has."""
        return spec if self.own is None or spec.target else self.own.narrowed(spec)

    def request(self, first: object, given: Mapping[str, Any]) -> "Request":
        own = {each.keyword: given.get(each.keyword, each.default) for each in self.arguments}
        return self.kind(first, **own)


@dataclass(frozen=True)
class Method:
    name: str
    references: Sequence[Reference] = ()
    by_model: Mapping[str | None, Sequence[Reference]] = field(default_factory=dict)
    """What to cite instead under some missingness models."""
    is_compared: bool = False
    """Whether `compare` runs it by default, beside the assumption's first method."""
    reads: Collection[str] | None = None
    """The assumption's arguments that it uses, if not all. Any other draws a warning."""
    reads_if: Mapping[str, Callable[[Any], object]] = field(default_factory=dict)
    """Those that it also uses where the assumption passes a test."""

    def uses(self, keyword: str, assume: object) -> bool:
        if keyword in self.reads_if:
            return bool(self.reads_if[keyword](assume))
        return self.reads is None or keyword in self.reads


@dataclass(frozen=True, eq=False)
class AssumptionSpec:
    """`load` returns the public class, and the function that joins its models and estimators."""

    load: Callable[[], tuple[Any, Callable[..., "Joined"]]]
    name: str
    heading: str
    title: str
    """As in "we assumed no self-censoring"."""
    methods: Sequence[Method]
    """The default first. Complete cases are always allowed, and never reach `join`."""
    arguments: Sequence[Argument] = ()
    references: Sequence[Reference] = ()
    by_model: Mapping[str | None, Sequence[Reference]] = field(default_factory=dict)
    """What to cite instead under some missingness models."""
    gloss: str = ""
    """A few words after its name in a list of choices."""
    auxiliaries_are_optional: bool = False
    """Whether leaving one out keeps the kind of assumption, so that its cost draws a warning."""
    tilts_log_odds: Callable[[Any], bool] = lambda assume: True
    target: str | None = None
    """The only target that it has a meaning for, if there is one."""
    identifies_population: bool = True
    """Whether it identifies the distribution of all the variables, and not just a regression."""

    @cached_property
    def kind(self) -> Any:
        return self.load()[0]

    @property
    def method_names(self) -> list[str]:
        return [method.name for method in self.methods]

    @property
    def compared_methods(self) -> list[str]:
        return [each.name for k, each in enumerate(self.methods) if k == 0 or each.is_compared]

    @cached_property
    def formulas(self) -> list[str]:
        """The arguments that are working-model formulas."""
        kinds = Value.FORMULA, Value.FORMULA_BY_PATTERN
        return [argument.keyword for argument in self.arguments if argument.value in kinds]

    def join(self, assume: object, problem: "Problem", method: str) -> "Joined":
        """Make every choice that resampling must keep, and note those the user should know of."""
        return self.load()[1](assume, problem, method)

    def method(self, name: str) -> Method:
        return (
            Method(name, reads=()) if name == "cc" else self.methods[self.method_names.index(name)]
        )

    def readers(self, keyword: str) -> list[str]:
        """The methods that always use an argument."""
        return [each.name for each in self.methods if each.reads is None or keyword in each.reads]

    def sources(self, method: str, model: str | None) -> list[Reference]:
        chosen = self.method(method)
        own = self.by_model.get(model, self.references)
        return [*chosen.by_model.get(model, chosen.references), *own]
