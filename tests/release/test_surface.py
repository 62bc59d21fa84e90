"""Every name, parameter, command and option of a release is still there, and means the same."""

import json
from pathlib import Path

import pytest

from tests.release import surface

RELEASES = sorted((Path(__file__).parent.parent / "fixtures").glob("surface-*.json"))


def breaks_in_parameters(released, present):
    """The parameters that a call written for `released` would miss, or find changed."""
    now = {each.split()[0]: (place, *each.split(maxsplit=2)[1:]) for place, each in enumerate(present)}
    for place, each in enumerate(released):
        name, kind, default = each.split(maxsplit=2)
        if name not in now:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = now.pop(name)
        if kind.startswith("POSITIONAL") and (new_place, new_kind) != (place, kind):
            yield f"{name} has moved"
        if default not in ("required", new_default):
            yield f"the default of {name} is now {new_default}"
    for name, (_, kind, default) in now.items():
        if default == "required" and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def breaks_in_option(released, present):
    # An option may start to repeat, or stop being required, and old command lines still work.
    harmless = {"repeats": True, "required": False}
    if present["repeats"]:
        harmless["default"] = str([released["default"]])
    for key, value in present.items():
        if value != released[key] and harmless.get(key) != value:
            yield f"{key} is now {value}"


def breaks(released, present):
    for name, old in released.items():
        if name not in present or (old is None) != (present[name] is None):
            yield f"{name} is gone"
        elif old is not None:
            compare = breaks_in_option if isinstance(old, dict) else breaks_in_parameters
            yield from (f"{name}: {each}" for each in compare(old, present[name]))


@pytest.mark.parametrize("part", ["library", "command_line"])
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_what_a_release_offered_is_still_offered(release, part):
    released = json.loads(release.read_text())[part]
    assert len(released) > 200
    assert list(breaks(released, getattr(surface, part)())) == []


@pytest.mark.parametrize(
    "changed",
    [
        lambda a, *, c=1: None,
        lambda b, a, *, c=1: None,
        lambda a, b, *, c=2: None,
        lambda a, b, *, c=1, d: None,
    ],
)
def test_a_changed_signature_is_a_break(changed):
    released = {"f": surface.parameters(lambda a, b, *, c=1: None)}
    assert list(breaks(released, {"f": surface.parameters(changed)}))
    assert not list(breaks(released, {"f": surface.parameters(lambda a, b, e=0, *, d=0, c=1: None)}))
