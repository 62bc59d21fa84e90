"""Install the project outside its checkout and run the demo there.

`wheel` installs a wheel beside the lowest versions of the dependencies that it declares.
`git` installs from the checkout's git URL, beside the newest.
"""

import argparse
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def lowest_dependencies() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    return [requirement.split(",")[0].replace(">=", "==") for requirement in project["dependencies"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", choices=["wheel", "git"])
    source = parser.parse_args().source

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        venv.create(folder / "venv", with_pip=True)
        pip = [str(folder / "venv/bin/python"), "-m", "pip", "--quiet"]
        if source == "wheel":
            subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", name, str(ROOT)], check=True)
            wanted = [*map(str, folder.glob("*.whl")), *lowest_dependencies()]
        else:
            wanted = [f"git+{ROOT.as_uri()}"]
        subprocess.run([*pip, "install", *wanted], check=True)
        sys.exit(subprocess.run([folder / "venv/bin/copulastream", "demo"], cwd=folder).returncode)


if __name__ == "__main__":
    main()
