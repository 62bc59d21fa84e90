"""Write docs/api.md from the docstrings of the public classes and functions.

With --check, exit with status 1 if the page is not what the docstrings give.
"""

import argparse
import dataclasses
import doctest
import inspect
import re
import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parent.parent / "docs" / "api.md"

INTRODUCTION = """\
# API reference

This page lists every class, function and error that `copulastream` and `copulastream_client` export, and the
main results that they return. To learn what to use when, start with [questions](questions.md) and
[tables](tables.md). A server's `client.copula(...)`, `client.table(...)` and the vines made from them have
[the same verbs](grpc.md) as the local classes.

Many verbs share these arguments:

| Argument | Meaning |
|---|---|
| `condition`, `given` | [A condition](questions.md#conditions) as text, such as `"rain > q(0.9)"` |
| `confidence`, `resample` | Ask for [a confidence interval](sampling.md) as well as the bounds |
| `seed`, `draws` | The random numbers of a sample or a vine, and how many a vine uses |

`make proto` writes this page from the docstrings, and the tests run its examples. They assume these imports:

```pycon
>>> import numpy as np
>>> from copulastream import CopulaSummary, Estimate, Question, TableSummary
```
"""

# Each heading, with the modules and names under it. None stands for all the names that a module exports.
SECTIONS: dict[str, list[tuple[str, list[str] | None]]] = {
    "Summaries": [("copulastream", ["CopulaSummary", "TableSummary"])],
    "Answers": [
        ("copulastream", ["Estimate", "Question"]),
        ("copulastream.estimate", ["Coverage"]),
        ("copulastream.drift.results", ["Drift"]),
    ],
    "Models": [
        ("copulastream.vine.dvine", ["Vine"]),
        ("copulastream.queries.sums", ["WeightedSum"]),
        ("copulastream.queries.fits", ["Fit"]),
    ],
    "Servers": [
        ("copulastream_client", ["Producer", "Job", "Progress", "Client", "Credentials", "encode_records"])
    ],
    "Pictures and reports": [("copulastream.plots", None), ("copulastream.report", None)],
    "Dask and Spark": [
        ("copulastream.engines.dask", ["summarize"]),
        ("copulastream.engines.spark", ["summarize"]),
    ],
}
EXPORTING = ("copulastream", "copulastream_client")

# These serve the other packages of the project, and may change.
INTERNAL = set(
    """as_cells cells confidence_text from_cells from_part from_state margin model numbers of_pair part
    parts_by_window periods rows rows_by_window state total transposed verbs within""".split()  # noqa: SIM905
)


def signature(function: Any) -> str:
    """The parameters with their defaults. The annotations are left to editors."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name not in ("self", "cls")
    ]
    return str(inspect.Signature(parameters)).replace("=Ellipsis", "=...")


def described(thing: Any) -> str:
    """A docstring as Markdown, with its examples after those that set its module's scene."""
    text, found, examples = (inspect.getdoc(thing) or "").partition(">>> ")
    if not found:
        return text
    scene = doctest.DocTestParser().get_examples(getattr(inspect.getmodule(thing), "__doc__", None) or "")
    sources = [
        each.source.rstrip() for each in scene if not each.source.startswith("from copulastream import")
    ]
    lines = "".join(">>> " + source.replace("\n", "\n... ") + "\n" for source in sources)
    return f"{text}```pycon\n{lines}>>> {examples}\n```"


def fields(kind: type) -> Iterator[str]:
    """A dataclass's fields, each with the text that follows it in the source."""
    source = inspect.getsource(kind)
    for field in dataclasses.fields(kind):
        match = re.search(rf'^    {field.name}: .*\n    """((?:.|\n)*?)"""', source, re.MULTILINE)
        if not field.name.startswith("_"):
            yield f"- `{field.name}`" + (f": {' '.join(match[1].split())}" if match else "")


def members(name: str, kind: type) -> Iterator[str]:
    public = [each for each in dir(kind) if not each.startswith("_") and each not in INTERNAL]
    listed = list(fields(kind)) if dataclasses.is_dataclass(kind) else []
    for each in public:
        if isinstance(value := inspect.getattr_static(kind, each), property):
            text = " ".join((inspect.getdoc(value) or "").split())
            listed.append(f"- `{each}`" + (f": {text}" if text else ""))
    if listed:
        yield "\n".join(listed)
    for each in public:
        if inspect.isroutine(method := getattr(kind, each)):
            if not inspect.getdoc(method):
                sys.exit(f"{name}.{each} is public, and has no docstring")
            yield f"#### `{name}.{each}`\n\n`{each}{signature(method)}`\n\n{described(method)}"


def entries(module: str, names: list[str] | None) -> Iterator[str]:
    home = import_module(module)
    for name in names or home.__all__:
        thing = getattr(home, name)
        if not inspect.isclass(thing):
            yield f"### `{module}.{name}`\n\n`{name}{signature(thing)}`\n\n{described(thing)}"
            continue
        # Programs make the exported classes themselves, and are given the others.
        is_made = module in EXPORTING and name not in ("Estimate", "Question", "Progress")
        call = f"`{module}.{name}{signature(thing)}`\n\n" if is_made else ""
        yield f"### `{name}`\n\n{call}{described(thing)}"
        yield from members(name, thing)


def errors() -> str:
    lines = ["| Name | In | Is a | Meaning |", "|---|---|---|---|"]
    for module in map(import_module, EXPORTING):
        for name in module.__all__:
            if inspect.isclass(kind := getattr(module, name)) and issubclass(kind, Exception):
                bases = ", ".join(f"`{base.__name__}`" for base in kind.__bases__)
                meaning = " ".join((kind.__doc__ or "").split())
                lines.append(f"| `{name}` | `{module.__name__}` | {bases} | {meaning} |")
    return "\n".join(lines)


def page() -> str:
    parts = [INTRODUCTION.rstrip()]
    for heading, homes in SECTIONS.items():
        parts += [f"## {heading}", *(entry for home in homes for entry in entries(*home))]
    return "\n\n".join([*parts, "## Errors", errors()]) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    if not parser.parse_args().check:
        PAGE.write_text(page(), encoding="utf-8")
    elif PAGE.read_text(encoding="utf-8") != page():
        sys.exit("docs/api.md is out of date; run `make proto`")


if __name__ == "__main__":
    main()
