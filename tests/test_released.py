"""What version 0.1.0 offered is still there. scripts/tools/record_surface.py recorded it."""

import json
import pkgutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import click
import pytest

import ident
from ident.cli.main import main
from scripts.tools.record_surface import describe, flags

RELEASED = json.loads((Path(__file__).parent / "stored" / "surface-1.json").read_bytes())


def broken_calls(before, now):
    """The arguments that a call written for `before` could no longer give, or now must."""

    def positional(arguments):
        starred = [i for i, x in enumerate(arguments) if x.startswith("*")]
        return [x.partition("=")[0] for x in arguments[: min(starred, default=None)]]

    bare = {x.partition("=")[0] for x in now}
    lost = [x for x in before if x[0] != "*" and x not in (now if "=" in x else bare)]
    lost += [x for x in before if x[:2] == "**" and not any(y[:2] == "**" for y in now)]
    lost += [x for i, x in enumerate(positional(before)) if positional(now)[i : i + 1] != [x]]
    return lost + [x for x in now if x[0] != "*" and "=" not in x and x not in before]


def test_the_comparison_of_arguments_sees_each_kind_of_break():
    before = ["a", "b=1", "*", "c=2", "**more"]
    assert not broken_calls(before, ["a=0", "b=1", "d=3", "c=2", "**rest"])
    assert broken_calls(before, ["a", "d=3", "b=1", "*", "c=2", "**more"]) == ["b"]
    assert broken_calls(before, ["a", "*", "b=1", "c=2", "**more"]) == ["b"]
    assert broken_calls(before, ["a", "b=1", "*", "c=3", "d"]) == ["c=2", "**more", "d"]


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_name_keeps_its_module_members_and_arguments(path):
    module, _, name = path.rpartition(".")
    thing, before = getattr(import_module(module), name), RELEASED["names"][path]
    if name in RELEASED["all"]:
        assert name in ident.__all__
        assert thing is getattr(ident, name)
    now = describe(thing)
    assert not before["members"].keys() - now["members"].keys()
    calls = {x: (y, now["members"][x]) for x, y in before["members"].items() if y is not None}
    if before["arguments"]:
        calls[name] = before["arguments"], now["arguments"]
    assert not {x: broken for x, both in calls.items() if (broken := broken_calls(*both))}


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_flags(name):
    now = flags(main.get_command(click.Context(main), name) if name else main)
    before = RELEASED["commands"][name]
    assert not before.keys() - now.keys()
    for flag, facts in now.items():
        old = before.get(flag)
        assert not facts.get("required") or (old and old.get("required")), flag
        if old:
            assert facts["nargs"] in (old["nargs"], -1), flag
            assert facts.get("is_flag") == old.get("is_flag"), flag
            assert facts.get("multiple") or not old.get("multiple"), flag
            assert "default" not in old or facts.get("default") == old["default"], flag
            assert set(old.get("choices", ())) <= set(facts.get("choices", old.get("choices", ())))


def test_what_the_docs_imported_still_imports():
    exec("\n".join(RELEASED["imports"]), {})
    assert all(pkgutil.resolve_name(path) for path in RELEASED["paths"])


@pytest.mark.slow
def test_old_paths_work_in_every_form_of_import_and_cost_nothing_until_then():
    program = """
import sys, ident
assert not {"numpy", "casadi", "click"} & sys.modules.keys()
import ident.modes.tracking.tracker, ident.report.saved, ident.modes.model
from ident.sde import fitting
from ident.sde.fitting import result
from ident.modes.priors import *
assert ident.modes.tracking.tracker.Tracker is ident.Tracker and Priors is ident.Priors
assert ident.report.saved.load_result is ident.load_result
assert ident.modes.model.ModalModel is ident.ModalModel and ident.modes.model.__file__
assert result.FitResult is ident.FitResult and fitting.analysis.fit is ident.fit
assert not hasattr(ident.modes.model, "Priors") and not hasattr(result, "absent")
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with pytest.raises(ModuleNotFoundError):
        import_module("ident.report.absent")
