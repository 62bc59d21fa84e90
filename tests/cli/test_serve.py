"""The options of the servers that are refused before anything starts."""

import pytest

from tests.support.commands import fail


@pytest.mark.parametrize(("command", "flag"), [("aggregator", "--upstream"), ("worker", "--aggregator")])
def test_two_aggregators_to_push_to_are_refused(tmp_path, command, flag):
    both = flag, "127.0.0.1:1", flag, "127.0.0.1:2"
    message = fail(command, "--listen", "127.0.0.1:0", "--state", tmp_path / "state", *both)
    assert f"{flag} names 127.0.0.1:1 and 127.0.0.1:2" in message and not (tmp_path / "state").exists()
