"""A tour of every command that prints JSON, and the keys that each prints.

To record a release, install it as `released.py` says and run `python -m tests.release.tour`.
"""

import csv
import json
import shlex
import tempfile
from pathlib import Path

from copulastream_client import Client
from tests.release import released
from tests.support.cluster import Cluster
from tests.support.waiting import eventually
from tests.support.worker_fixture import FIXTURES, table

ROWS = table(0, 600)
_SPEC = "--by site --time when --window 1mo --keep-rows 256"

MAKING_FILES = [
    f"summarize {{folder}}/rows.csv --columns x,y {_SPEC} -o {{folder}}/pair.copula",
    f"summarize {{folder}}/rows.csv --columns x,y,z {_SPEC} -o {{folder}}/wide.copula",
    "merge {folder}/pair.copula {folder}/pair.copula -o {folder}/twice.copula",
]
FILLING_STREAMS = [
    f"ingest {{folder}}/rows.csv --stream pair --columns x,y {_SPEC} --workers {{worker}} --job load",
    "push {folder}/wide.copula grpc://{aggregator}/wide --source lab",
    "push {folder}/wide.copula grpc://{aggregator}/wide --source mistake",
    "drop {aggregator} --sender mistake",
    "status {aggregator}",
    "merge grpc://{aggregator}/pair -o {folder}/fetched.copula",
]
QUESTIONS = [
    "describe {pair}",
    "describe {pair} --by site",
    "describe {wide}",
    "describe {wide} --by site,window",
    "probability {pair} 'x > 60' --given 'y > q(0.5)'",
    "probability {wide} 'x > 60 and y > 60 and z > 5' --draws 64",
    "quantile {pair} y 0.5 --where site=Orly --since 1970-02-01",
    "quantile {pair} y 0.1 0.9 --given 'x > 60'",
    "tail {pair} 0.1",
    "tail {wide}",
    "compare {pair} --a-where site=Orly --b-where site=Nîmes --threshold 0.9",
    "compare {wide} --a-until 1970-02-01 --b-since 1970-02-01",
    "cdf {pair} 0.5 0.7",
    "cdf {wide} 0.5 0.5 0.5 --draws 64",
    "pdf {pair} 0.5 0.5",
    "pdf {wide} 0.5 0.5 0.5",
    "conditional-cdf {pair} y 0.5 --at 0.5",
    "fit {pair} --families gaussian",
    "fit {wide} --families gaussian",
    "sample {pair} 2",
    "sample {wide} 2",
]
ASKING_FILES = [each.format(pair="{folder}/pair.copula", wide="{folder}/wide.copula") for each in QUESTIONS]
ASKING_STREAMS = [
    each.format(pair="grpc://{aggregator}/pair", wide="grpc://{aggregator}/wide") for each in QUESTIONS
]
WHOLE = [*MAKING_FILES, *ASKING_FILES, *FILLING_STREAMS, *ASKING_STREAMS]


def take(steps, run_commands, folder, aggregator="", worker=""):
    """What each step prints. `run_commands` takes command lines and gives their JSON."""
    with (folder / "rows.csv").open("w", encoding="utf-8", newline="") as file:
        columns = ROWS | {"z": ROWS["y"] % 17, "when": ROWS["when"].astype("datetime64[s]")}
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
    places = {"folder": folder, "aggregator": aggregator, "worker": worker}
    lines = [[*(word.format(**places) for word in shlex.split(step)), "--json"] for step in steps]
    # Some keys are the names of files, which must not depend on the folder.
    printed = json.loads(json.dumps(run_commands(lines)).replace(str(folder), "{folder}"))
    return dict(zip(steps, printed, strict=True))


def keys(value, path=""):
    """The path to each value inside JSON, with its type, as in `.tails[].p: number`."""
    if isinstance(value, dict):
        return {path + ": object"}.union(*(keys(item, f"{path}.{key}") for key, item in value.items()))
    if isinstance(value, list):
        return {path + ": list"}.union(*(keys(item, f"{path}[]") for item in value))
    # A null or a caution comes and goes with the answer, so only its place is promised.
    if value is None or path.endswith("cautions[]"):
        return set() if path.endswith("[]") else {path}
    kind = {str: "text", bool: "truth value"}.get(type(value), "number")
    return {path, f"{path}: {kind}"}


def main():
    with tempfile.TemporaryDirectory() as name, Cluster(Path(name)) as cluster:
        old = {"env": released.environment()}
        site = cluster.aggregator(upstream=cluster.aggregator(**old), **old)
        with Client(site.address) as client:
            eventually(lambda: client.status().upstream.delivered_seconds)
        worker = cluster.worker(site, **old)
        printed = take(WHOLE, released.run_commands, Path(name), site.address, worker.address)
    version = released.run_program("import copulastream, json; print(json.dumps(copulastream.__version__))")
    lines = (f"{json.dumps(step)}:\n  {json.dumps(sorted(keys(each)))}" for step, each in printed.items())
    with (FIXTURES / f"json-keys-{version}.json").open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
