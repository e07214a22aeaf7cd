"""Programs written against a release keep working. `data/released-names.json` lists what the first one offered."""

import functools
import importlib
import inspect
import json
from pathlib import Path

import pytest

import npsaci_r as nps
from npsaci_r.cli import npsaci
from npsaci_r.options import DECLARED, Options

RELEASED = json.loads((Path(__file__).parent / "data" / "released-names.json").read_text())


def found(name):
    return functools.reduce(getattr, name.split("."), nps)


def flags_of(command):
    return {word for each in npsaci.commands[command].params for word in each.opts + each.secondary_opts}


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_arguments_keep_their_names_places_and_defaults(name):
    before = RELEASED["signatures"][name]
    now = {
        key: each for key, each in inspect.signature(found(name)).parameters.items() if key[0] != "_" and key != "self"
    }
    positional = [key for key, (kind, _) in before.items() if kind == "POSITIONAL_OR_KEYWORD"]
    assert list(now)[: len(positional)] == positional
    for key, (kind, default) in before.items():
        assert now[key].kind.name == kind and default in (None, repr(now[key].default))
    assert all(
        each.default is not each.empty or each.kind is each.VAR_KEYWORD
        for key, each in now.items()
        if key not in before
    )


def test_classes_keep_their_attributes():
    for name, attributes in RELEASED["attributes"].items():
        assert set(attributes) <= set(dir(found(name)))


def test_commands_keep_their_flags():
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= flags_of(command)


def test_modules_keep_their_paths():
    for module in RELEASED["modules"]:
        importlib.import_module(module)
    assert importlib.import_module("npsaci_r.data.simulated.design").Design is nps.datasets.Design


def test_the_table_keeps_its_columns(result):
    assert " ".join(result.table) == "policy outcome estimand theta tau est se PCL PCU UCL UCU"


def test_signatures_help_and_flags_follow_the_declared_options():
    offered = set()
    for entry_point in (nps.estimate, nps.ipcw):
        for name, each in list(inspect.signature(entry_point).parameters.items())[1:]:
            assert each.default in (each.empty, getattr(Options, name)) and f"{name}: " in entry_point.__doc__
            offered.add(name)
    assert offered == set(DECLARED)
    assert {f"--{name.replace('_', '-')}" for name in offered - {"client"}} - flags_of("fit") == set()
