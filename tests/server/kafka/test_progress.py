import numpy as np
import pytest

from copulastream_server.kafka import progress as module
from copulastream_server.kafka.progress import Progress
from copulastream_server.link import Checkpoint


def after(records, start=Checkpoint(0), skips_bad_rows=False):  # noqa: B008
    """The progress after records that are `r` for readable, `u` for unreadable and `-` for a tombstone."""
    progress = Progress("the partition", start, skips_bad_rows=skips_bad_rows)
    for offset, kind in enumerate(records, start.offset):
        if kind == "u":
            progress.note_unreadable(offset, b"u", offset, "it is bad")
        else:
            progress.note_record(offset, None if kind == "-" else b"r", offset)
    return progress


@pytest.mark.parametrize(
    ("records", "offset"),
    [("rru", 2), ("rru-", 2), ("rrur", 4), ("r" + "u" * 10 + "r", 1), ("r" + "u" * 10 + "rr", 13)],
)
def test_the_checkpoint_passes_unreadable_records_only_after_a_tenth_that_are_readable(records, offset):
    assert after(records).checkpoint.offset == offset
    assert after(records, skips_bad_rows=True).checkpoint.offset == len(records)


@pytest.mark.parametrize("seed", range(20))
def test_every_unreadable_record_is_reported_by_whichever_owner(seed):
    rng = np.random.default_rng(seed)
    bad = rng.choice([0, 0.02, 0.5, 0.95])
    records = "".join(rng.choice(list("ur-"), 200, p=[bad, 0.9 * (1 - bad), 0.1 * (1 - bad)]))
    handed_over = after(records[: rng.integers(200)]).checkpoint
    progress = after(records[handed_over.offset :], handed_over)
    end = progress.checkpoint
    assert end == after(records).checkpoint
    assert end.unreadable_records == records[: end.offset].count("u")
    assert end.skipped_records == end.offset - records[: end.offset].count("r")
    assert bool(end.omissions or progress.omissions) == ("u" in records)


def test_the_rows_in_doubt_take_bounded_memory(monkeypatch):
    monkeypatch.setattr(module, "_MOST_HELD_BYTES", 1000)
    assert not after("ur" * 100).has_given_up
    progress = after(("u" * 10 + "r") * 6)
    assert progress.has_given_up and "stays at offset 0" in progress.problem


@pytest.mark.parametrize(
    ("repeat", "is_rewritten"),
    [((2, b"r", 2), False), ((2, b"other", 2), True), ((2, b"r", 99), True), ((3, b"r", 3), True)],
)
def test_a_new_owner_notices_that_the_last_record_has_changed(repeat, is_rewritten):
    earlier = after("rrr")
    earlier.note_end(4)
    progress = after("", earlier.checkpoint)
    assert progress.resume_offset == 2
    progress.check_repeat(*repeat)
    assert bool(progress.omissions) == is_rewritten
