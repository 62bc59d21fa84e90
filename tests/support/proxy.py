"""TCP relays on loopback, whose connections a test can cut, stall, starve, delay or slow down."""

import queue
import socket
import struct
import threading
import time
from contextlib import suppress

from copulastream_wire.channel import Address


class Proxy:
    """Relays connections from `address` to `target`, a server that the test has started."""

    def __init__(self, target):
        self._target = Address.parse(target)
        assert self._target.is_loopback
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.bytes_to_target = 0
        self._sockets = set()
        self._flowing = threading.Event()
        self._flowing.set()
        self._refusing = self._muted = False
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """Reset every connection. What was on its way is lost."""
        for each in list(self._sockets):
            with suppress(OSError):
                each.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                each.shutdown(socket.SHUT_RDWR)

    def refuse(self):
        """Cut every connection, and each new one, until `heal`."""
        self._refusing = True
        self.cut()

    def stall(self):
        """Hold all bytes back until `heal`, which delivers them late."""
        self._flowing.clear()

    def mute(self):
        """Deliver requests but lose the responses, until `heal`, which cuts the connections."""
        self._muted = True

    def heal(self):
        was_muted, self._refusing, self._muted = self._muted, False, False
        if was_muted:
            self.cut()
        self._flowing.set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.refuse()
        self._flowing.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._relay, args=(client,), daemon=True).start()

    def _relay(self, client):
        with client, suppress(OSError), socket.create_connection(self._target) as server:
            pair = {client, server}
            for each in pair:
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._sockets |= pair
            try:
                if not self._refusing:
                    back = threading.Thread(target=self._copy, args=(server, client, True), daemon=True)
                    back.start()
                    self._copy(client, server, False)
                    back.join()
            finally:
                self._sockets -= pair

    def _copy(self, source, sink, responses):
        lost = False
        with suppress(OSError):
            while data := source.recv(2**16):
                self._flowing.wait()
                # TCP never leaves a gap, so once bytes are lost, all later ones are too.
                lost = lost or (responses and self._muted)
                if lost and not self._muted:
                    break
                if not responses:
                    self.bytes_to_target += len(data)
                if not lost:
                    sink.sendall(data)
        _hang_up(source, sink)


class DistantProxy(Proxy):
    """A long link: every byte arrives `round_trip / 2` seconds late, however many are on their way."""

    def __init__(self, target, round_trip):
        self._delay = round_trip / 2
        super().__init__(target)

    def _copy(self, source, sink, responses):
        on_the_way = queue.SimpleQueue()

        def deliver():
            with suppress(OSError):
                for due, data in iter(on_the_way.get, None):
                    if (left := due - time.monotonic()) > 0:
                        time.sleep(left)
                    sink.sendall(data)
            _hang_up(source, sink)

        (delivering := threading.Thread(target=deliver, daemon=True)).start()
        with suppress(OSError):
            while data := source.recv(2**20):
                on_the_way.put((time.monotonic() + self._delay, data))
        on_the_way.put(None)
        delivering.join()


class SlowProxy(Proxy):
    """A thin link, which carries `bytes_a_second` each way."""

    def __init__(self, target, bytes_a_second):
        self._rate = bytes_a_second
        super().__init__(target)
        # With loopback's huge packets, the kernel would queue megabytes, as it never does for a thin link.
        self._listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1400)
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**15)

    def _copy(self, source, sink, responses):
        with suppress(OSError):
            while data := source.recv(2**14):
                time.sleep(len(data) / self._rate)
                sink.sendall(data)
        _hang_up(source, sink)


def _hang_up(*sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
