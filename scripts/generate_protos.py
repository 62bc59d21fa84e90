"""Generate the Python code of the protos or, with --check, fail if the committed code differs."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = Path("copulastream/v1")


def generate() -> dict[str, str]:
    """Return the text of each generated file by its name."""
    protos = sorted((ROOT / "proto" / PACKAGE).glob("*.proto"))
    services = [proto for proto in protos if "\nservice " in proto.read_text()]
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'proto'}"]
    with tempfile.TemporaryDirectory() as out:
        subprocess.run([*protoc, f"--python_out={out}", f"--pyi_out={out}", *protos], check=True)
        if services:
            subprocess.run([*protoc, f"--grpc_python_out={out}", *services], check=True)
        return {path.name: path.read_text() for path in (Path(out) / PACKAGE).iterdir()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    check = parser.parse_args().check

    folder = ROOT / "core" / PACKAGE
    fresh = generate()
    committed = {path.name: path.read_text() for path in folder.glob("*_pb2*.py*")}
    stale = sorted(name for name in fresh | committed if fresh.get(name) != committed.get(name))
    if check and stale:
        sys.exit(f"generated code differs from the protos: {', '.join(stale)}; run `make proto`")
    for name in stale:
        if name in fresh:
            (folder / name).write_text(fresh[name])
        else:
            (folder / name).unlink()


if __name__ == "__main__":
    main()
