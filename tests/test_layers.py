"""Imports run one way, and what is slow to import is only imported where it is used."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.streams import gaussian, summarize

ROOT = Path(__file__).parent.parent
LAYERS = {
    "core": "copulastream",
    "wire": "copulastream_wire",
    "client": "copulastream_client",
    "server": "copulastream_server",
    "cli": "copulastream_cli",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def offences(folder, forbidden):
    sources = [path for path in (ROOT / folder).rglob("*.py") if "_pb2" not in path.name]
    assert sources
    return [
        f"{path.relative_to(ROOT)}: {name}" for path in sources for name in imports(path) if forbidden(name)
    ]


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_imports_one_above_it(layer):
    above = [*list(LAYERS.values())[list(LAYERS).index(layer) + 1 :], "tests", "benchmarks", "scipy"]
    assert offences(layer, lambda name: name.partition(".")[0] in above) == []


def test_the_library_has_no_grpc():
    assert offences("core", lambda name: "grpc" in name) == []


def test_kernels_know_only_states():
    known = {"accuracy", "kernels", "keys", "state"}
    unknown = lambda name: name.startswith("copulastream.") and name.split(".")[1] not in known  # noqa: E731
    assert offences("core/copulastream/kernels", unknown) == []


def test_only_kernels_import_numba():
    found = [each for layer in LAYERS for each in offences(layer, lambda name: name.startswith("numba"))]
    assert found and all("/kernels/" in each for each in found)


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
