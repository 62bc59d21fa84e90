"""A log that grows and is rotated gives each of its rows once, wherever its reader is stopped."""

import gzip
import json
import os
import random
import shutil
import time

import pytest

from copulastream import CopulaStreamWarning, InvalidInputError
from copulastream.readers import follow
from copulastream.readers.follow import Follower
from copulastream.readers.request import ReadOptions, Wanted
from tests.support.logs import Log
from tests.support.reading import XY
from tests.support.sweeps import sweep_size

HISTORIES = sweep_size("COPULASTREAM_TEST_LOG_HISTORIES", quick=12, full=40)


class Run:
    """A follower that is driven by hand. It stands in for the event that stops one, and never waits."""

    def __init__(self, path, bookmark=None, wanted=XY, **options):
        self.bookmark, self.xs = bookmark, []
        self._follower = Follower(str(path), wanted, ReadOptions(**options))

    def is_set(self):
        return not self._steps

    def wait(self, _seconds):
        self._steps.pop(0)()

    def through(self, *steps, most_blocks=None):
        """Read all that there is, then take a step, and so on. With `most_blocks`, stop as if killed."""
        self._steps = [*steps, lambda: None]
        for number, (block, bookmark) in enumerate(self._follower.blocks(self, self.bookmark)):
            if number == most_blocks:
                break
            self.xs += block["x"].tolist()
            self.bookmark, self.block = bookmark, block
        return self.xs


@pytest.fixture
def log(tmp_path):
    return Log(tmp_path / "app.log", "csv")


def append(path, text):
    with path.open("ab") as file:
        file.write(text if isinstance(text, bytes) else text.encode())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(HISTORIES))
def test_each_row_comes_once_through_any_history(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(follow, "BLOCK_LINES", 50)
    rng = random.Random(seed)
    log = Log(tmp_path / "app.log", rng.choice(["csv", "jsonl"]))
    log.write(3)
    counted = (run := Run(log.path)).through()
    actions = [
        *[lambda: log.write(rng.choice([1, 2, 20, 160]))] * 3,
        log.rename,
        log.copy_and_truncate,
        log.compress,
        log.write_to_renamed,
    ]
    for _ in range(5):
        for action in rng.choices(actions, k=rng.randrange(6)):
            action()
        run = Run(log.path, run.bookmark)
        counted += run.through(
            *rng.choices(actions, k=rng.randrange(8)), most_blocks=rng.choice([0, 1, 3, None])
        )
    counted += Run(log.path, run.bookmark).through()
    assert sorted(counted) == list(range(log.rows))


def test_a_line_counts_only_once_it_is_whole(log):
    append(log.path, "Title\nx,")
    steps = ["y,note\n1", "2,3,\n4", '5,6,"a\n', 'b"\n# note\n']
    assert Run(log.path).through(*(lambda each=each: append(log.path, each) for each in steps)) == [12, 45]


def test_a_rotated_file_may_end_without_a_line_feed(log):
    append(log.path, "x,y\n1,2\n3,4")
    assert (run := Run(log.path)).through(log.rename) == [1]
    os.utime(f"{log.path}.1", (time.time() - 60,) * 2)
    assert Run(log.path, run.bookmark).through() == [3]


def test_a_copy_that_is_being_made_is_not_read_beside_its_original(log):
    log.write(500)
    copy, packed = log.path.with_name("app.log.1"), log.path.with_name("app.log.1.gz")
    steps = [
        lambda: copy.write_bytes(log.path.read_bytes()[:3000]),
        lambda: shutil.copy(log.path, copy),
        lambda: log.write(2),  # These are read, but are not in the copy.
        lambda: log.path.write_bytes(b""),
        lambda: packed.write_bytes(gzip.compress(copy.read_bytes())[:200]),
        lambda: packed.write_bytes(gzip.compress(copy.read_bytes())),
        copy.unlink,
        lambda: log.write(1),
    ]
    assert (run := Run(log.path)).through(*steps) == list(range(503))
    assert Run(log.path, run.bookmark).through() == []


def test_renamed_files_of_identical_rows_are_told_apart(tmp_path):
    log = Log(tmp_path / "app.log", "jsonl")

    def write(rows):
        return lambda: append(log.path, '{"x": 1, "y": 2}\n' * rows)

    write(5)()
    assert len((run := Run(log.path)).through(log.rename, write(7))) == 12
    for step in (write(1), log.rename, write(9)):
        step()
    assert len(Run(log.path, run.bookmark).through()) == 10


def test_earlier_files_and_other_logs_are_not_read(log):
    log.write(5)
    log.rename()
    log.write(1)
    assert Run(log.path).through(
        log.compress, lambda: append(log.path.with_name("app-2.log"), "x,y\n9,9\n")
    ) == [5]


@pytest.mark.parametrize(
    "name", ["app.log-20240131", "app.log.2024-01-31_10", "app.1.log", "app-2024-01-31.log"]
)
def test_rotated_files_are_found_by_their_usual_names(log, name):
    log.write(1)
    (run := Run(log.path)).through()
    log.write(1)
    log.path.rename(log.path.with_name(name))
    assert Run(log.path, run.bookmark).through(lambda: log.write(1)) == [1, 2]


def test_a_file_that_is_moved_away_is_finished_if_open_and_else_reported(log):
    def move_away():
        log.write(1)
        log.path.rename(log.path.with_name("elsewhere"))
        log.write(1)

    log.write(1)
    assert (run := Run(log.path)).through(move_away) == [0, 1, 2]
    move_away()
    with pytest.warns(CopulaStreamWarning, match="any rows that it had from line 3 on are missing"):
        assert Run(log.path, run.bookmark).through() == [4]


def test_a_bad_line_is_named_by_its_number_and_can_be_skipped_by_the_next_run(log):
    log.write(2)
    with pytest.raises(InvalidInputError, match=r"app\.log, line 4, column 'y': 'oops'"):
        (run := Run(log.path)).through(lambda: append(log.path, "7,oops\n8,1\n"))
    with pytest.warns(CopulaStreamWarning, match="skipping bad rows; the first: .*line 4"):
        assert Run(log.path, run.bookmark, skip_bad_rows=True).through()[1:] == [8]


def test_json_lines_may_lack_keys_and_hold_stray_bytes(log):
    append(log.path, '{"message": "started"}\n')
    line = json.dumps({"x": 1, "http": {"ms": 2}, "g": "?"}).encode().replace(b"?", b"\xfc") + b"\n"
    run = Run(log.path, wanted=Wanted(("x", "http.ms"), ("g",)))
    with pytest.warns(CopulaStreamWarning, match="no line so far has a value for|not utf-8"):
        run.through(lambda: append(log.path, line))
    assert (run.block["http.ms"].tolist(), run.block["g"].to_pylist()) == ([2], ["\ufffd"])


def test_mistakes_are_named_at_once(log):
    with pytest.raises(FileNotFoundError):
        Run(log.path).through()
    log.write(1)
    with pytest.raises(InvalidInputError, match="no column 'z'"):
        Run(log.path, wanted=Wanted(("x", "z"))).through()
    with pytest.raises(InvalidInputError, match="one ordinary file"):
        Run(log.path.parent)


def test_a_stored_bookmark_of_the_first_format_is_understood(log):
    append(log.path, "x,y\n1,2\n3,4\n")
    assert Run(log.path, "[1,[0,7,2109035308,8,3,7528227,true]]").through() == [3]
