"""What the process that `forking` forks servers from does first. It must start no thread."""

import copulastream_server.aggregator.run
import copulastream_server.worker.run  # noqa: F401
import tests.support.forking  # noqa: F401
from copulastream_server.open_cells import load_kernels

load_kernels()
