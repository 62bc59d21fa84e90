"""Sets of options that several commands share, each declared once as a dataclass."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


class OptionGroup:
    """The base of a dataclass whose fields are Typer parameters, or further groups.

    A command that takes one as an argument gets all of its options.
    """


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as Typer must see it, with each group spread into its fields."""

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        _call(command, values)

    parameters = _parameters(command)
    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {each.name: each.annotation for each in parameters}
    return spread


def _is_group(annotation: object) -> bool:
    return dataclasses.is_dataclass(annotation) and issubclass(annotation, OptionGroup)  # type: ignore[arg-type]


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    flat: list[inspect.Parameter] = []
    for each in inspect.signature(function).parameters.values():
        if _is_group(each.annotation):
            flat += _parameters(each.annotation)
        else:
            flat.append(each.replace(kind=inspect.Parameter.KEYWORD_ONLY))
    return flat


def _call(function: Callable[..., Any], values: dict[str, Any]) -> Any:
    arguments = {
        name: _call(each.annotation, values) if _is_group(each.annotation) else values[name]
        for name, each in inspect.signature(function).parameters.items()
    }
    return function(**arguments)
