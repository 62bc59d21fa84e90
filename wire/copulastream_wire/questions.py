"""Questions as messages, and back. The client encodes, and the server decodes.

Each step of a question is a field of the previous message's `verb`, named after its method. Each argument
is the field named after its parameter. So a new verb needs a message but no code here.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from google.protobuf.message import Message

from copulastream.errors import InvalidInputError
from copulastream.queries.declaration import REQUIRED, Verb, verbs_of
from copulastream.table.asking import OTHER, Question, Step
from copulastream.table.verbs import TableVerbs
from copulastream.v1 import questions_pb2
from copulastream_wire.records import shaped

_MOST_AXES = 32


def result_type(question: Question[Any]) -> Any:
    return question.verbs(TableVerbs)[-1].returns


def checked(question: Question[Any]) -> Question[Any]:
    """The question with its arguments as they travel. A bad one raises the error that its verb would."""
    steps = zip(question.verbs(TableVerbs), question.steps, strict=True)
    return Question(tuple(Step(name, verb.checked(arguments)) for verb, (name, arguments) in steps))


def encode_question(question: Question[Any], whole: questions_pb2.Question) -> None:
    """Write a checked question into an empty message. Its `other` is for the request to carry."""
    message: Any = whole
    for verb, arguments in question.steps:
        message = getattr(message, verb)
        message.SetInParent()
        for name, value in arguments.items():
            if name != OTHER:
                write_argument(message, name, value)
            if isinstance(value, np.ndarray) and (value.ndim > 1 or value.shape in ((0,), (1,))):
                whole.shapes[name].lengths.extend(value.shape)


def write_argument(message: Any, name: str, value: Any) -> None:
    held = getattr(message, name)
    try:
        if isinstance(held, str | int | float):
            setattr(message, name, value)
        elif isinstance(value, Mapping):
            held.update(value)
        else:
            held.extend(np.ravel(value).tolist() if isinstance(value, np.ndarray | float) else value)
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"{name} cannot be sent to a server: {error}") from None


def decode_question(whole: questions_pb2.Question) -> Question[Any]:
    """The question in a message. Its `other`, if it takes one, is None until the server has opened it."""
    message: Any = whole
    known: Mapping[str, Verb] = verbs_of(TableVerbs)
    steps = []
    shapes = {name: each.lengths[:] for name, each in whole.shapes.items()}
    while known and (name := message.WhichOneof("verb")):
        message = getattr(message, name)
        steps.append(Step(name, read_arguments(known[name], message, shapes)))
        known = known[name].leads_to
    # A newer client's verb or argument must not be overlooked, since the answer would be to another question.
    size = whole.ByteSize()
    whole.DiscardUnknownFields()
    if whole.ByteSize() != size:
        raise InvalidInputError("a question has a field that this server does not know; the server is older")
    if not steps:
        raise InvalidInputError(f"a question needs one of {', '.join(known)}")
    return Question(tuple(steps))


def read_arguments(verb: Verb, message: Message, shapes: Mapping[str, list[int]]) -> dict[str, Any]:
    present = {field.name for field, _ in message.ListFields()} | shapes.keys()
    return {
        name: None if name == OTHER else read_argument(message, name, shapes.get(name))
        for name, parameter in verb.parameters.items()
        if name in present or parameter.default is REQUIRED
    }


def read_argument(message: Any, name: str, shape: list[int] | None) -> Any:
    held, field = getattr(message, name), message.DESCRIPTOR.fields_by_name[name]
    if isinstance(held, str | int | float):
        return held
    if isinstance(held, Mapping):
        return dict(sorted(held.items()))
    if field.type != field.TYPE_DOUBLE:
        return held[:]
    if shape is None and not held:
        raise InvalidInputError(f"{name} has no levels or values; give one or more")
    if shape is not None and (len(shape) > _MOST_AXES or math.prod(shape) != len(held)):
        raise InvalidInputError(f"{name} has {len(held):,} numbers, which do not fill its shape")
    if shape and math.prod(filter(None, shape)) > 2**32:
        raise InvalidInputError(f"{name} is empty, but its other axes are too long")
    return shaped(held, shape or ())
