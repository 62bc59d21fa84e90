"""Records in Schema Registry's framing, which name their schema in place of holding it."""

import re
import uuid
from collections.abc import Callable
from typing import Any

from copulastream.errors import InvalidInputError
from copulastream.extras import require
from copulastream_wire.errors import UnavailableError

FRAME_STARTS = frozenset(b"\0\1")
"""A framed record starts with 0 and the four bytes of its schema's id, or with 1 and its schema's GUID."""

_SCHEMA_NOT_FOUND = 40403
_ASK_SECONDS = 5


class Registry:
    """Decodes Avro and JSON records with the schemas of the registry at `url`, each fetched once."""

    def __init__(self, url: str) -> None:
        self._library = require("confluent_kafka.schema_registry", extra="kafka")
        self._avro = require("confluent_kafka.schema_registry.avro", extra="kafka").AvroDeserializer
        self._json = require("confluent_kafka.schema_registry.json_schema", extra="kafka").JSONDeserializer
        self._name = "the schema registry at " + re.sub(r"//[^/]*@", "//", url)  # Without any password.
        if not re.match(r"https?://[^/]", url):
            raise InvalidInputError("--schema-registry takes a URL such as http://HOST:8081")
        # The worker asks again by itself, and meanwhile says that it is unhealthy.
        self._client = self._library.SchemaRegistryClient(
            {"url": url, "timeout": _ASK_SECONDS, "max.retries": 0}
        )
        self._decoders: dict[bytes, Callable[[bytes], Any]] = {}

    def decode(self, value: bytes) -> Any:
        """What a framed record holds.

        InvalidInputError means that the record is to blame. If the registry is, this raises
        UnavailableError, and the record must be tried again: another owner might well have read it.
        """
        frame = value[: 17 if value[0] else 5]
        if len(value) <= len(frame):
            raise InvalidInputError("it is too short for Schema Registry's framing")
        decoder = self._decoders.get(frame) or self._decoders.setdefault(frame, self._decoder(frame))
        try:
            return decoder(value)
        except Exception as error:  # Damaged bytes make the decoders raise errors of many kinds.
            raise InvalidInputError(f"it does not fit its schema ({type(error).__name__})") from None

    def _decoder(self, frame: bytes) -> Callable[[bytes], Any]:
        """The decoder for one schema. It fetches all that it needs here, and never asks again."""
        name: Any = str(uuid.UUID(bytes=frame[1:])) if frame[0] else int.from_bytes(frame[1:])
        try:
            schema = (self._client.get_schema_by_guid if frame[0] else self._client.get_schema)(name)
        except Exception as error:  # The client lets through those of HTTP and of JSON.
            if getattr(error, "error_code", None) == _SCHEMA_NOT_FOUND:
                raise InvalidInputError(f"{self._name} does not know its schema {name}") from None
            raise UnavailableError(f"cannot get the schema {name} from {self._name}: {error}") from None
        if (kind := schema.schema_type or "AVRO") not in ("AVRO", "JSON"):
            raise InvalidInputError(f"its schema {name} is of the type {kind}; only AVRO and JSON are read")
        # Without a subject, a decoder reads by the writer's schema and looks nothing else up.
        settings = {"subject.name.strategy": lambda _context, _record_name: None}
        try:
            if kind == "AVRO":
                return self._avro(self._client, schema, conf=settings)
            return self._json(schema, None, self._client, settings | {"validate": False})
        except Exception as error:
            if schema.references:  # Those are fetched too, so the registry may be to blame.
                raise UnavailableError(
                    f"cannot get all of the schema {name} from {self._name}: {error}"
                ) from None
            raise InvalidInputError(f"its schema {name} cannot be used: {error}") from None
