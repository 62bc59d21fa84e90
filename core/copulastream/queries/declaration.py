"""`verb`: the mark on a method that makes it a question which every form of a summary answers.

The method stays a plain method. Its name, its signature and its docstring are the whole declaration:

- Each parameter is annotated with a kind from `kinds.py`, and travels in the field of the same name.
- The result is an array, a dataclass or a list of those. It travels in the message of the same name.
- A verb may instead return something that has verbs of its own, as a table's `pair` and `vine` do.

`scripts/generate_verbs.py` writes the remote methods, the protocols and the commands from this.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, wraps
from typing import Any, TypeVar, get_type_hints

import numpy as np

from copulastream.queries.kinds import Kind

Method = TypeVar("Method", bound=Callable[..., Any])
Owner = TypeVar("Owner", bound=type)
Arguments = Mapping[str, Any]

REQUIRED = inspect.Parameter.empty
"""The default of a parameter that has none."""


@dataclass(frozen=True)
class Parameter:
    kind: Kind
    default: Any
    keyword_only: bool

    def is_default(self, value: Any) -> bool:
        plain = isinstance(value, str | int | float) and type(value) is type(self.default)
        return value is self.default or (plain and value == self.default)


@dataclass(frozen=True)
class Verb:
    """A declared method."""

    method: Callable[..., Any]
    command: bool
    extra_work: Callable[..., Mapping[str, int]] | None

    @property
    def name(self) -> str:
        return self.method.__name__

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        hints, found = get_type_hints(self.method, include_extras=True), {}
        for each in list(inspect.signature(self.method).parameters.values())[1:]:
            kinds = [kind for kind in getattr(hints[each.name], "__metadata__", ()) if isinstance(kind, Kind)]
            if not kinds:
                raise TypeError(f"the parameter {each.name!r} of {self.method.__qualname__} has no kind")
            found[each.name] = Parameter(kinds[0], each.default, each.kind is each.KEYWORD_ONLY)
        return found

    @cached_property
    def returns(self) -> Any:
        """The type of the result."""
        return get_type_hints(self.method)["return"]

    @cached_property
    def leads_to(self) -> Mapping[str, "Verb"]:
        """The verbs of the result, if it has any."""
        return verbs_of(self.returns) if isinstance(self.returns, type) else {}

    def checked(self, arguments: Arguments) -> dict[str, Any]:
        """The arguments as they travel, without those that have their defaults."""
        return {
            name: parameter.kind.check(value, name)
            for name, value in arguments.items()
            if not (parameter := self.parameters[name]).is_default(value)
        }

    def columns(self, arguments: Arguments) -> list[str]:
        """The columns that the arguments name."""
        kinds = ((self.parameters[name].kind, value) for name, value in arguments.items())
        return [column for kind, value in kinds if value is not None for column in kind.columns(value)]

    def work(self, subject: Any, arguments: Arguments) -> dict[str, int]:
        """What asking `subject` counts against each of a server's limits, by the limit's name."""
        work: dict[str, int] = {}
        shapes = []
        for name, value in arguments.items():
            limit = self.parameters[name].kind.limit
            if limit == "query_points":
                shapes.append(np.shape(value))
            elif limit == "sample_size":
                work |= {limit: value, "answer_bytes": 8 * value * len(subject.columns)}
        if shapes:
            work["query_points"] = _broadcast_size(shapes)
        return work | dict(self.extra_work(subject, **arguments) if self.extra_work else {})


def verb(
    *, command: bool = True, work: Callable[..., Mapping[str, int]] | None = None
) -> Callable[[Method], Method]:
    """Declare a method as a verb.

    A verb of a pair or a table gets a command of its name. With `command=False` it gets none, as
    when one is written by hand. `work` is for a verb that costs more than the kinds of its arguments
    imply. It takes the object and the arguments, and gives an amount for each of some limits.
    """

    def declare(method: Method) -> Method:
        vars(method)["verb"] = Verb(method, command, work)
        return method

    return declare


def declaration(method: object) -> Verb | None:
    """The declaration of a method, or None if it is no verb."""
    return getattr(method, "verb", None) if inspect.isfunction(method) else None


@cache
def verbs_of(owner: type) -> dict[str, Verb]:
    """The verbs of a class by name, in the order of their declarations. An override need not repeat one."""
    members = (member for base in reversed(owner.__mro__) for member in vars(base).values())
    return {found.name: found for found in map(declaration, members) if found}


def verbs_read_one_state(owner: Owner) -> Owner:
    """For a class that takes updates: run each verb on `self._unchanging()`, which takes none.

    A verb reads its summary several times. If another thread added rows between two of those reads, the
    answer would mix two states, and its bounds might hold for neither.
    """

    def on_a_copy(method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def call(self: Any, *arguments: Any, **keywords: Any) -> Any:
            return method(self._unchanging(), *arguments, **keywords)

        return call

    for name in verbs_of(owner):
        setattr(owner, name, on_a_copy(getattr(owner, name)))
    return owner


def _broadcast_size(shapes: list[tuple[int, ...]]) -> int:
    try:
        return math.prod(np.broadcast_shapes(*shapes))
    except ValueError:
        return 0  # The verb refuses such arrays, and says why.
