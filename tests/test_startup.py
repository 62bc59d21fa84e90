"""What is slow to import is only imported where it is used."""

import subprocess
import sys

import numpy as np

from tests.support.streams import gaussian, summarize


def loaded_by(code):
    program = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    return set(done.stderr.split())


def test_a_question_to_a_saved_file_needs_numpy_alone(tmp_path):
    summarize(*gaussian(np.random.default_rng(0), 1000)).save(tmp_path / "a.copula")
    modules = loaded_by(
        f"import copulastream; copulastream.CopulaSummary.load('{tmp_path}/a.copula').describe()"
    )
    assert "numpy" in modules
    assert not modules & {"numba", "grpc", "pyarrow", "matplotlib", "pandas"}
