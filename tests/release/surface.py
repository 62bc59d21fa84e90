"""What programs can use of an installed copulastream: its names, signatures, commands and options.

To record a release, run this file with that release's Python, and save what it prints as a fixture.
"""

import dataclasses
import inspect
import json
from importlib import import_module

# Each module that the manual names, with the names that it gives. None means those in `__all__`.
MODULES = {
    "copulastream": None,
    "copulastream.plots": None,
    "copulastream.report": None,
    "copulastream.engines.dask": ["summarize"],
    "copulastream.engines.spark": ["summarize"],
    "copulastream_client": None,
}
# The manual calls these attributes internal, or does not have them.
INTERNAL = {"state", "model", "margin", "cells", "transposed", "from_state", "from_cells", "decode"}


def parameters(function):
    """The name, kind and default of each parameter."""
    return [
        f"{each.name} {each.kind.name} {'required' if each.default is each.empty else repr(each.default)}"
        for each in inspect.signature(function).parameters.values()
        if each.name not in ("self", "cls")
    ]


def members(name, kind):
    """The public fields, properties and methods of a class, with the parameters of the methods."""
    is_data = dataclasses.is_dataclass(kind)
    found = {f"{name}.{each.name}": None for each in dataclasses.fields(kind)} if is_data else {}
    for member in set(dir(kind)) - set(dir(Exception)) - set(dir(tuple)) - INTERNAL:
        if not member.startswith("_"):
            value = getattr(kind, member)
            found[f"{name}.{member}"] = parameters(value) if inspect.isroutine(value) else None
    return found


def returned_classes():
    """The classes that no module exports, but whose instances programs are given."""
    for module in ("copulastream.vine.dvine", "copulastream.table.summary", "copulastream_client.client"):
        import_module(module)
    wanted = """Vine RemoteCopula RemoteTable RemoteVine Coverage Comparison Description MarginDescription
        TailDescription GroupDescription Fit PairFit VineFit Approximation PushResult DropResult Status
        StreamStatus SenderStatus UpstreamStatus Holding Dropped""".split()  # noqa: SIM905
    ours = [each for each in subclasses(object) if str(each.__module__).startswith("copulastream")]
    return {each.__name__: each for each in ours if each.__name__ in wanted and "_pb2" not in each.__module__}


def subclasses(kind):
    for each in type.__subclasses__(kind):
        yield each
        yield from subclasses(each)


def library():
    found = {}
    for path, names in MODULES.items():
        module = import_module(path)
        for name in names or module.__all__:
            value, full = getattr(module, name), f"{path}.{name}"
            if inspect.isclass(value) and issubclass(value, Exception):
                found |= {f"{full} is a {base.__name__}": None for base in value.__mro__[:-2]}
            else:
                found[full] = parameters(value) if callable(value) else None
            if inspect.isclass(value):
                found |= members(full, value)
    for name, kind in returned_classes().items():
        found |= members(name, kind)
    return found


def command_line():
    """The arguments of each command in their order, and the kind, default and variable of each option."""
    from copulastream_cli.main import _command_line

    found = {}
    for name, command in _command_line([]).commands.items():
        found[name] = [
            f"{position} POSITIONAL_ONLY {'required' if each.required else repr(each.default)}"
            for position, each in enumerate(p for p in command.params if p.param_type_name == "argument")
        ]
        for each in command.params:
            for flag in each.opts if each.param_type_name == "option" else ():
                found[f"{name} {flag}"] = {
                    "flag": each.is_flag,
                    "repeats": each.multiple,
                    "required": each.required,
                    "default": str(each.default),
                    "variable": each.envvar,
                }
    return found


if __name__ == "__main__":
    print(json.dumps({"library": library(), "command_line": command_line()}, indent=1, sort_keys=True))
