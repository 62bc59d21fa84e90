"""Seeded damage to protobuf messages: odd values in any field at any depth, and broken bytes."""

import math
import zlib

from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.message import DecodeError

from copulastream.v1 import summary_pb2

_SMALL = [0, 1, 2, 3, 7, 64, 1000, 2**31 - 1]
_LARGE = [*_SMALL, 2**32, 2**53, 2**53 + 1, 2**63 - 1]
_ODD = {
    Field.CPPTYPE_BOOL: [False, True],
    Field.CPPTYPE_ENUM: [-1, 0, 1, 2, 3, 4, 5, 99],
    Field.CPPTYPE_INT32: [*_SMALL, -1, -(2**31)],
    Field.CPPTYPE_UINT32: [*_SMALL, 2**32 - 1],
    Field.CPPTYPE_INT64: [*_LARGE, -1, -3600, -(2**63)],
    Field.CPPTYPE_UINT64: [*_LARGE, 2**63, 2**64 - 1],
    Field.CPPTYPE_DOUBLE: [
        0.0,
        -0.0,
        1.0,
        -1.0,
        0.5,
        5e-324,
        1 - 2**-53,
        1e308,
        math.inf,
        -math.inf,
        math.nan,
    ],
    Field.CPPTYPE_STRING: [
        *("", " ", "\0", "\n", "é☃", "../..", "'; --", "%s{0}", "n" * 300, "n" * 70_000),
        *(
            "x",
            "y",
            "site",
            "window",
            "gumbel",
            "1h",
            "999999y",
            "0001",
            "9999-12-31",
            "2013-01-02",
            "Asia/Kabul",
        ),
    ],
}


def mutate(rng, message):
    """The bytes of `message` after some damage. `rng` is a random.Random."""
    if rng.random() < 0.2:
        return _damage_bytes(rng, message.SerializeToString())
    copy = type(message).FromString(message.SerializeToString())
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        _damage_field(rng, copy)
    return copy.SerializeToString()


def _damage_field(rng, message):
    if not message.DESCRIPTOR.fields:
        return
    owner, field = rng.choice(list(_fields(message)))
    held = getattr(owner, field.name)
    if rng.random() < 0.15:
        owner.ClearField(field.name)
    elif field.message_type and field.message_type.GetOptions().map_entry:
        key, value = field.message_type.fields
        name = rng.choice([*sorted(held), _odd(rng, key, "")])
        if value.message_type:
            _damage_field(rng, held[name])
        else:
            held[name] = _odd(rng, value, held[name])
    elif hasattr(held, "extend"):
        _damage_list(rng, field, held)
    elif field.message_type:
        held.SetInParent()
        _damage_field(rng, held)
    else:
        setattr(owner, field.name, _odd(rng, field, held))


def _fields(message):
    """Every field of the message, set or not, and of the messages that it holds."""
    yield from ((message, field) for field in message.DESCRIPTOR.fields)
    for field, value in message.ListFields():
        if field.message_type and not field.message_type.GetOptions().map_entry:
            for child in value[:3] if hasattr(value, "extend") else [value]:
                yield from _fields(child)


def _damage_list(rng, field, items):
    choice = rng.randrange(4) if items else 0
    if choice == 1:
        del items[rng.randrange(len(items))]
    elif choice == 2:
        items.extend(items[:3] * rng.choice([1, 100]))
    elif field.message_type:
        _damage_field(rng, items.add())
    elif choice == 0:
        items.append(_odd(rng, field, b"" if field.type == Field.TYPE_BYTES else 0))
    else:
        at = rng.randrange(len(items))
        items[at] = _odd(rng, field, items[at])


def _odd(rng, field, held):
    if field.type == Field.TYPE_BYTES:
        return _damage_cell(rng, held) if field.name == "summary" else _damage_bytes(rng, held)
    return rng.choice(_ODD[field.cpp_type])


def _damage_cell(rng, data):
    """A damaged cell under a checksum that matches, so that the damage reaches the decoder."""
    try:
        envelope = summary_pb2.Envelope.FromString(data)
        envelope.body = mutate(rng, summary_pb2.Cell.FromString(envelope.body))
    except DecodeError:
        return data
    envelope.checksum = zlib.crc32(envelope.body)
    return envelope.SerializeToString()


def _damage_bytes(rng, data):
    at = rng.randrange(len(data) + 1)
    flipped = bytes(byte ^ 1 << rng.randrange(8) for byte in data[at : at + 1])
    middle = rng.choice([flipped, flipped, b"", b"\xff", rng.randbytes(9), data[at:]])
    return data[:at] if rng.random() < 0.2 else data[:at] + middle + data[at + 1 :]
