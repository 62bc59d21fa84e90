"""The ordinary command line, in a process that ends when its standard input closes.

The demo runs its servers this way. The pipe closes however the demo ends, even by SIGKILL, so no
server is left behind.
"""

import os
import signal
import sys
import threading
from contextlib import suppress

from copulastream_cli.main import main


def _stop_when_orphaned() -> None:
    with suppress(OSError):
        os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


if __name__ == "__main__":
    threading.Thread(target=_stop_when_orphaned, daemon=True).start()
    main()
