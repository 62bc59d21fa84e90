"""A gRPC server that does nothing, in a process of its own: what the transport alone costs."""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from multiprocessing.connection import Connection as Pipe

import grpc

from copulastream_server.worker.run import tune_process
from copulastream_wire.channel import transport_options

EMPTY = "/Plain/Empty"
"""Takes no bytes and answers with none."""
TAKE = "/Plain/Take"
"""Takes a stream of messages, and neither parses nor keeps them."""


def plain_server(*, own_window: bool = False) -> AbstractContextManager[str]:
    """Its address, while it runs. It has our servers' settings, unless gRPC is to size its own window."""
    return in_own_process(_serve, own_window)


@contextmanager
def in_own_process(serve: Callable[..., None], *arguments: object) -> Iterator[str]:
    """Run `serve(pipe, *arguments)` during the block, and give the address that it sends down the pipe."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=serve, args=(theirs, *arguments))
    process.start()
    try:
        yield ours.recv()
    finally:
        process.kill()
        process.join()


def _serve(pipe: Pipe, own_window: bool) -> None:
    tune_process()
    methods = {
        "Empty": grpc.unary_unary_rpc_method_handler(lambda _request, _context: b""),
        "Take": grpc.stream_unary_rpc_method_handler(lambda parts, _context: b"%d" % sum(map(len, parts))),
    }
    handler = grpc.method_handlers_generic_handler("Plain", methods)
    server = grpc.server(ThreadPoolExecutor(2), [handler], options=[] if own_window else transport_options())
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    pipe.send(f"127.0.0.1:{port}")
    server.wait_for_termination()
