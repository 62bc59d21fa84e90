"""A relay that counts the bytes on a connection, so that the demo reports what really travelled."""

import select
import socket
import threading
from contextlib import suppress
from typing import Self

from copulastream_wire.channel import Address


class Meter:
    """Passes connections to `address` on to `target`. `bytes` counts both directions, framing included."""

    def __init__(self, target: str) -> None:
        self.bytes = 0
        self._target = Address.parse(target)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        """A worker has one connection at a time."""
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                with near, suppress(OSError), socket.create_connection(self._target) as far:
                    self._relay(near, far)

    def _relay(self, near: socket.socket, far: socket.socket) -> None:
        while True:
            for source in select.select([near, far], [], [])[0]:
                if not (data := source.recv(2**16)):
                    return
                self.bytes += len(data)
                (far if source is near else near).sendall(data)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._listener, suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
