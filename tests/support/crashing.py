"""Workers that, after SIGUSR1, kill themselves in the middle of their next commit that folds a cell."""

import os
import random
import signal

from copulastream_server.worker.store import Draft, PartKind, WorkerStore, cells


def install():
    """The end comes after some parts are written, inside the last transaction, or just after that."""
    cells._DRAFT_PARTS = 2  # So that even a small commit takes several transactions.
    steps = [(Draft, "write"), (Draft, "publish"), (WorkerStore, "commit")]
    doomed, folding, add = set(), set(), Draft.add
    signal.signal(signal.SIGUSR1, lambda *_: doomed.update(steps[random.randrange(3) :]))

    def add_and_watch(draft, key, head, part, *sources):
        if doomed and part.kind == PartKind.SUMMARY:
            folding.add(draft)
        add(draft, key, head, part, *sources)

    def die_after(step):
        original = getattr(*step)

        def method(*arguments):
            result = original(*arguments)
            if step in doomed and folding:
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        setattr(*step, method)

    Draft.add = add_and_watch
    for step in steps:
        die_after(step)
