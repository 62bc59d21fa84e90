"""One pickle of each kind of summary and answer, beside its content as plain values.

To record a release, run this file with that release's Python, and name the fixture to write:
`tests/fixtures/pickles-VERSION.pickle`.
"""

import dataclasses
import pickle
import sys
import warnings
from datetime import UTC, datetime

import numpy as np

from copulastream import CopulaSummary, Question, TableSummary
from copulastream.estimate import Coverage

_INDEX = np.arange(900)
X = _INDEX * 7919 % 1009 / 8
Y = X + _INDEX * 104_729 % 61


def summaries_and_answers():
    pair = CopulaSummary(columns=("x", "y"))
    pair.update(X, Y)
    table = TableSummary(columns=("x", "y", "z"), by="site", time="when", window="1mo", keep_rows=64)
    sites = np.where(_INDEX % 3, "Orly", "Nîmes")
    table.update({"x": X, "y": Y, "z": Y % 17, "site": sites, "when": _INDEX * 10_000})
    since, until = datetime(1970, 1, 1, tzinfo=UTC), datetime(1970, 5, 1, tzinfo=UTC)
    coverage = Coverage(900, 2, False, ("a sender is refused",), 4, since, until, 1.5)
    question = Question.of(CopulaSummary.quantile, "y", 0.9, given="x > 60").about("x", "y")
    return {
        "pair": pair,
        "transposed pair": table.pair("y", "x"),
        "table": table,
        "spec": table.spec,
        "estimate": pair.quantile("y", 0.999, given="x > 60"),
        "estimate from a server": dataclasses.replace(pair.kendall_tau(), coverage=coverage),
        "matrix": table.kendall_tau(),
        "comparison": pair.compare(table.select(where={"site": "Orly"}).pair("x", "y")),
        "description": pair.describe(),
        "descriptions of groups": table.describe("site"),
        "fits": pair.fit(families=["gaussian", "clayton"]),
        "probability under a vine": table.vine().cdf([0.5, 0.5, 0.5], draws=64),
        "fitted vine": table.vine().fit(families=["gaussian"]),
        "estimate with an interval": pair.kendall_tau(confidence=0.9),
        "matrix with intervals": table.spearman_rho(confidence=0.9),
        "test of independence": pair.independence(),
        "ranking": table.strongest(2),
        "drift": table.select(since="1970-03").drift(table.select(until="1970-03")),
        "description of a vine": table.vine(structure="regular").describe(),
        "question": question,
        "answers": table.ask([question], by="site"),
    }


def content(value):
    """A summary's counts and settings, or an answer's fields, without any class of the library."""
    if isinstance(value, CopulaSummary | TableSummary):
        names = ("columns", "n", "skipped", *(("spec",) if isinstance(value, TableSummary) else ()))
        return {name: content(getattr(value, name)) for name in names}
    if dataclasses.is_dataclass(value):
        return {field.name: content(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: content(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [content(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    made = {name: (pickle.dumps(each), content(each)) for name, each in summaries_and_answers().items()}
    with open(sys.argv[1], "xb") as file:
        pickle.dump(made, file)
