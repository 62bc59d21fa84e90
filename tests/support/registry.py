"""A stand-in for Schema Registry on loopback: the few routes of its REST API that serializers use."""

import json
import re
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from confluent_kafka.schema_registry import SchemaRegistryClient, topic_subject_name_strategy
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext


class StandInRegistry:
    """Set `failure` to an HTTP status to have every request refused with it."""

    def __init__(self):
        self.failure, self.schemas = None, []
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status, answer = registry._answer(self.path.partition("?")[0], body)
                self.send_response(status)
                self.send_header("Content-Length", str(len(data := json.dumps(answer).encode())))
                self.end_headers()
                self.wfile.write(data)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        self._client = SchemaRegistryClient({"url": self.url})

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, path, body):
        if self.failure:
            return self.failure, {"error_code": self.failure, "message": "Refused"}
        if re.fullmatch(r"/subjects/[^/]+/versions", path):
            number = len(self.schemas) + 1
            self.schemas.append(json.loads(body) | {"id": number, "guid": str(uuid.UUID(int=number))})
            return 200, self.schemas[-1]
        for schema in self.schemas:
            if path in (f"/schemas/ids/{schema['id']}", f"/schemas/guids/{schema['guid']}"):
                return 200, schema
        return 404, {"error_code": 40403 if path.startswith("/schemas/") else 404, "message": "Not found"}

    def writer(self, schema, kind="AVRO"):
        """A function that writes a dict as a framed record, with confluent-kafka's own serializer."""
        client = self._client
        settings = {"subject.name.strategy": topic_subject_name_strategy}
        if kind == "AVRO":
            serializer = AvroSerializer(client, json.dumps(schema), conf=settings)
        else:
            serializer = JSONSerializer(json.dumps(schema), client, conf=settings)
        context = SerializationContext("topic", MessageField.VALUE)
        return lambda record: serializer(record, context)


def avro_record(name="row", **types):
    """The Avro schema of a record in which each field may be null."""
    fields = [{"name": field, "type": ["null", kind]} for field, kind in types.items()]
    return {"type": "record", "name": name, "fields": fields}
