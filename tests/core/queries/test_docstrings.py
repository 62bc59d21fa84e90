"""The examples in the verbs' docstrings give what they show."""

import doctest
from importlib import import_module

import pytest

MODULES = ["estimate", "queries.value_verbs", "queries.dependence_verbs", "table.asking", "table.verbs"]


@pytest.mark.parametrize("name", MODULES)
def test_examples(name):
    module, runner = import_module(f"copulastream.{name}"), doctest.DocTestRunner()
    # The examples of a module's own docstring set the scene for each of its verbs.
    scene = doctest.DocTestParser().get_examples(module.__doc__)
    for test in doctest.DocTestFinder().find(module):
        test.examples = scene + test.examples
        runner.run(test)
    assert runner.tries > len(scene) and not runner.failures
