"""The library's results in messages whose fields have the same names.

A result is built from dataclasses, lists, tuples, arrays and plain values. Its type annotations say how
to read it back, so a new kind of result needs a message but no code here. The rules are:

- A dataclass or a named tuple is a message with a field for each of its own. None is left out, and so
  is `coverage`, which a response carries once.
- An array is a `repeated double`, beside which the message has `shape`. Alone it is a `Numbers`.
- A list that cannot be a repeated field, being in a list or a oneof, is a message with one such field.
- A word such as "lower-upper" may be an enum's value such as CORNER_LOWER_UPPER.
"""

import dataclasses
import re
from collections.abc import Sequence
from functools import cache
from types import NoneType, UnionType
from typing import Any, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from google.protobuf.descriptor import EnumDescriptor
from google.protobuf.message import Message

from copulastream.cells.spec import unknown_name


@cache
def field_for(hint: Any) -> str:
    """The field of an Answer for a result of this type: `vine_fit` for VineFit, `fits` for list[Fit]."""
    if _is_array(hint):
        return "numbers"
    if get_origin(hint) in (list, tuple):
        return f"{field_for(get_args(hint)[0])}s"
    return re.sub(r"(?<!^)(?=[A-Z])", "_", (get_origin(hint) or hint).__name__).lower()


def write(message: Any, name: str, value: Any) -> None:
    """Put `value` in the field called `name`."""
    held, field = getattr(message, name), message.DESCRIPTOR.fields_by_name[name]
    if isinstance(held, Message):
        fill(held, value)
    elif field.enum_type:
        setattr(message, name, encode_word(field.enum_type, value))
    elif isinstance(held, str | int | float):
        setattr(message, name, value)
    elif field.message_type:
        for item in value:
            fill(held.add(), item)
    elif isinstance(value, np.ndarray):
        held.extend(value.ravel().tolist())
        message.shape[:] = value.shape
    elif isinstance(value, float):
        held.append(value)
    else:
        held.extend(value)


def fill(message: Any, value: Any) -> None:
    """Make an empty message hold `value`."""
    message.SetInParent()
    kind: Any = type(value)
    if not _is_record(kind):
        write(message, message.DESCRIPTOR.fields[0].name, value)
        return
    for field in _fields(kind, message.DESCRIPTOR):
        if (each := getattr(value, field.attribute)) is not None:
            write(message, field.name, each)


def read(message: Any, name: str, hint: Any) -> Any:
    """The value of type `hint` in the field called `name`."""
    held, field = getattr(message, name), message.DESCRIPTOR.fields_by_name[name]
    if isinstance(held, Message):
        return parse(held, hint)
    if field.enum_type:
        return decode_word(field.enum_type, held)
    if isinstance(held, str | int | float):
        return held
    if _is_array(hint):
        return shaped(
            held, getattr(message, "shape", ()), scalar=float if _is_float_or_array(hint) else np.float64
        )
    container, item = _container(hint)
    return container(parse(each, item) for each in held) if field.message_type else container(held[:])


def parse(message: Any, hint: Any) -> Any:
    """The value of type `hint` that a message holds."""
    kind: Any = get_origin(hint) or hint
    if not _is_record(kind):
        return read(message, message.DESCRIPTOR.fields[0].name, hint)
    present = {field.name for field, _ in message.ListFields()}
    return kind(
        **{
            each.attribute: read(message, each.name, each.hint)
            if each.name in present or not each.optional
            else None
            for each in _fields(kind, message.DESCRIPTOR)
            if each.in_message
        }
    )


def shaped(numbers: Sequence[float], shape: Sequence[int], scalar: type = float) -> Any:
    """The array of this shape. Without a shape, one number is a scalar and any others are a flat array."""
    if not shape and len(numbers) == 1:
        return scalar(numbers[0])
    return np.array(numbers, dtype=np.float64).reshape(tuple(shape) or -1)


def encode_word(enum: EnumDescriptor, word: str) -> int:
    return enum.values_by_name[f"{enum.name}_{word}".upper().replace("-", "_")].number


def decode_word(enum: EnumDescriptor, number: int) -> str:
    if number not in enum.values_by_number:
        raise unknown_name(enum.name.lower(), number, enum.values_by_name)
    return enum.values_by_number[number].name.lower().removeprefix(f"{enum.name.lower()}_").replace("_", "-")


class _Field(NamedTuple):
    attribute: str
    name: str
    hint: Any
    """Its type, apart from None."""
    optional: bool
    in_message: bool
    """A message may lack a field that is always None or has a default, as typed responses do."""


@cache
def _fields(kind: Any, descriptor: Any) -> list[_Field]:
    """The attributes of a result that travel. Messages call `n` rows."""
    hints, known, found = get_type_hints(kind), descriptor.fields_by_name, []
    names = (
        kind._fields
        if issubclass(kind, tuple)
        else [each.name for each in dataclasses.fields(kind) if each.init]
    )
    for attribute in (each for each in names if each != "coverage"):
        name, hint = "rows" if attribute == "n" and "n" not in known else attribute, hints[attribute]
        if optional := get_origin(hint) in (Union, UnionType):
            hint = next(each for each in get_args(hint) if each is not NoneType)
        found.append(_Field(attribute, name, hint, optional, name in known))
    return found


def _is_record(kind: Any) -> bool:
    return hasattr(kind, "__dataclass_fields__") or hasattr(kind, "_fields")


def _is_array(hint: Any) -> bool:
    return _is_float_or_array(hint) or (get_origin(hint) or hint) is np.ndarray


def _is_float_or_array(hint: Any) -> bool:
    """That is what a type variable stands for, as in `Estimate.value`, and so does `Any`."""
    return hint is Any or isinstance(hint, TypeVar)


def _container(hint: Any) -> tuple[Any, Any]:
    """The class of a list or a tuple, and the type of its items. A subclass names that type in its base."""
    if (origin := get_origin(hint)) is not None:
        return origin, get_args(hint)[0]
    return hint, get_args(hint.__orig_bases__[0])[0]
