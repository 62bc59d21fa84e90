"""Running the command line inside the test's own process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

from copulastream_cli.main import run


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_not_json)


def _not_json(word):
    raise AssertionError(f"{word} is not JSON")


def attempt(*arguments):
    """Run `copulastream ARGUMENTS...`, whatever comes of it."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = run([str(each) for each in arguments])
    assert "this is a bug" not in err.getvalue(), err.getvalue()
    return Outcome(status, out.getvalue(), err.getvalue())


def succeed(*arguments):
    outcome = attempt(*arguments)
    assert outcome.status == 0, outcome.err
    return outcome


def fail(*arguments):
    """The one error message of a command that must fail without printing a result."""
    outcome = attempt(*arguments)
    assert outcome.status != 0 and not outcome.out, outcome
    assert sum(line.startswith("error: ") for line in outcome.err.splitlines()) == 1, outcome.err
    return outcome.err[outcome.err.index("error: ") :]


def check_flight_taus(target):
    """The flights' tau by airport and by local month, against SciPy's on all the rows."""
    taus = {
        each["group"]: each["kendall_tau"]["value"]
        for by in ("origin", "window")
        for each in succeed("describe", target, "--by", by, "--json").json
    }
    exact = {
        "EWR": 0.518742,
        "JFK": 0.443739,
        "LGA": 0.454659,
        "2013-06-01": 0.548236,
        "2013-10-01": 0.390052,
    }
    assert all(abs(taus[group] - tau) <= 0.004 for group, tau in exact.items()), taus
