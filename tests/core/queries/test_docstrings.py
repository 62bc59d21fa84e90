"""The examples in the library's docstrings, which the API reference repeats, give what they show."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

import copulastream

LIBRARY = Path(copulastream.__file__).parent
MODULES = [
    ".".join(path.relative_to(LIBRARY).with_suffix("").parts)
    for path in sorted(LIBRARY.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_examples(name):
    module, runner = import_module(f"copulastream.{name}"), doctest.DocTestRunner()
    # The examples of a module's own docstring set the scene for each of its verbs.
    scene = doctest.DocTestParser().get_examples(module.__doc__)
    for test in doctest.DocTestFinder().find(module):
        test.examples = scene + test.examples
        runner.run(test)
    assert runner.tries > len(scene) and not runner.failures
