"""Run the benchmarks: `python -m benchmarks [NAME ...]`.

It exits with 1 if a size, a count or an error misses its target, or if a timed figure is far off.
"""

import argparse
import json
import os
import pkgutil
import platform
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.harness import OUTPUT, Figure, processor_ticks

HERE = Path(__file__).parent


def available() -> list[str]:
    modules = (each.name for each in pkgutil.iter_modules([str(HERE)]) if not each.ispkg)
    return [name for name in modules if "\ndef run(" in (HERE / f"{name}.py").read_text() and name[0] != "_"]


def line(figure: Figure) -> str:
    limits = (("≥", figure.at_least), ("≤", figure.at_most))
    target = " ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)
    outcome = "met" if figure.met else "FAILED" if figure.fails else "missed"
    verdict = f"  [{target}: {outcome}]" if target else ""
    value = f"{figure.value:,.0f}" if abs(figure.value) >= 1000 else f"{figure.value:.3g}"
    return f"  {figure.name}: {value} {figure.unit}{verdict}" + f"  ({figure.detail})" * bool(figure.detail)


def run_one(name: str) -> bool:
    print(name, flush=True)
    figures = []
    used_before, stolen_before = processor_ticks()
    for figure in import_module(f"benchmarks.{name}").run():
        figures.append(figure)
        print(line(figure), flush=True)
    used, stolen = processor_ticks()
    if stolen > stolen_before:
        share = (stolen - stolen_before) / (stolen - stolen_before + used - used_before)
        print(f"  (the hypervisor withheld {share:.0%} of the processor time that was wanted)", flush=True)
    OUTPUT.mkdir(parents=True, exist_ok=True)
    (OUTPUT / f"{name}.json").write_text(
        json.dumps([vars(each) for each in figures], indent=1, default=float)
    )
    return not any(figure.fails for figure in figures)


def main() -> None:
    known = available()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}; default: all")
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"no benchmark {unknown.pop()!r}; there are: {', '.join(known)}")
    if len(names) == 1:
        sys.exit(0 if run_one(names[0]) else 1)

    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}", flush=True)
    # Each in a process of its own, so that none inherits another's heap, threads or channels.
    missed = [name for name in names if subprocess.run([sys.executable, "-m", "benchmarks", name]).returncode]
    sys.exit(f"failed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
