"""Programs written against a release keep working. `data/released-names*.json` list what each one offered."""

import functools
import importlib
import inspect
import json
from pathlib import Path

import pytest

import npsaci_r as nps
from npsaci_r.cli import npsaci
from npsaci_r.options import DECLARED, Options
from tests.helpers import run_r

DATA = Path(__file__).parent / "data"
RELEASES = [json.loads(path.read_text()) for path in sorted(DATA.glob("released-names*.json"))]


def released(kind):
    return [pair for release in RELEASES for pair in release.get(kind, {}).items()]


def found(name):
    return functools.reduce(getattr, name.split("."), nps)


def flags_of(command):
    return {word for each in npsaci.commands[command].params for word in each.opts + each.secondary_opts}


@pytest.mark.parametrize(("name", "before"), released("signatures"))
def test_arguments_keep_their_names_places_and_defaults(name, before):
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
    for name, attributes in released("attributes"):
        assert set(attributes) <= set(dir(found(name)))


def test_commands_keep_their_flags():
    for command, flags in released("flags"):
        assert set(flags) <= flags_of(command)


def test_modules_keep_their_paths():
    for module in {module for release in RELEASES for module in release["modules"]}:
        importlib.import_module(module)
    for module, names in released("homes"):
        for name in names:
            public = getattr(nps if name in nps.__all__ else nps.datasets, name)
            assert getattr(importlib.import_module(module), name) is public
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


def test_the_r_package_keeps_its_exports():
    namespace = (DATA.parents[1] / "r" / "NAMESPACE").read_text().splitlines()
    assert {line for release in RELEASES for line in release.get("r_namespace", [])} <= set(namespace)


@pytest.mark.r
def test_r_functions_keep_their_arguments_in_order(r_package):
    code = "for (f in getNamespaceExports('npsaci')) cat(f, names(formals(getExportedValue('npsaci', f))), '\\n')"
    now = {name: arguments for name, *arguments in map(str.split, run_r(code).splitlines())}
    for name, before in released("r_arguments"):
        assert now[name][: len(before)] == before


@pytest.mark.r
@pytest.mark.parametrize(("release", "scores"), [("5f0d26c", 480), ("0bf4636", 160)])
def test_a_fit_kept_with_saverds_still_works(release, scores, r_package, tmp_path):
    code = f"""library(npsaci); fit <- readRDS("{(DATA / f"r-fit-{release}.rds").as_posix()}")
    print(summary(fit)); pdf(NULL); plot(fit); write_report(fit, "report.html"); write_npsaci(fit, "fit.csv")
    stopifnot(
      identical(unname(confint(fit)[, 1]), fit$table$PCL), identical(tidy(fit)$estimate, fit$table$est),
      identical(read_npsaci("fit.csv")$table, fit$table), nrow(effects(fit, "ratio")) > 0, nrow(glance(fit)) == 1,
      length(effects_table(fit)) == 2, nrow(subgroup_test(fit)) > 0, nrow(cluster_scores(fit)) == {scores}
    )"""
    (tmp_path / "old.R").write_text(code)
    assert "Findings" in run_r("source('old.R')", tmp_path)
