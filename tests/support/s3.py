"""An S3 server on loopback, which is moto's. Every URL names its endpoint, its region and dummy keys."""

import logging
from contextlib import contextmanager
from itertools import count

import pyarrow.fs
import pytest

KEY, SECRET, REGION = "dummy-key", "dummy-secret", "us-east-1"


class Bucket:
    _numbers = count()

    def __init__(self, endpoint):
        self.name, self._endpoint = f"bucket{next(self._numbers)}", endpoint
        self._store = pyarrow.fs.S3FileSystem(
            access_key=KEY,
            secret_key=SECRET,
            region=REGION,
            scheme="http",
            endpoint_override=endpoint,
            allow_bucket_creation=True,
        )
        self._store.create_dir(self.name)

    def url(self, key):
        settings = f"endpoint_override={self._endpoint}&scheme=http&region={REGION}"
        return f"s3://{KEY}:{SECRET}@{self.name}/{key}?{settings}"

    def put(self, key, content):
        with self._store.open_output_stream(f"{self.name}/{key}", compression=None) as file:
            file.write(content)
        return self.url(key)


@contextmanager
def s3_server():
    """The server's HOST:PORT. While it runs, no library looks for a cloud's settings or keys."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_ACCESS_KEY_ID", KEY)
        patch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        patch.setenv("AWS_REGION", REGION)
        from moto.server import ThreadedMotoServer

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        try:
            endpoint = "{}:{}".format(*server.get_host_and_port())
            patch.setenv("AWS_ENDPOINT_URL", f"http://{endpoint}")
            yield endpoint
        finally:
            server.stop()
