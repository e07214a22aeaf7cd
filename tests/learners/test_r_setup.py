"""Finding R, and installing its packages from a small repository made here."""

import os
import re
import subprocess
import sys
import tarfile
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

import npsaci_r as nps
from npsaci_r.cli import main
from npsaci_r.learners.r import environment
from tests.helpers import fit, run_r


@pytest.fixture
def without_r(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)


def test_without_r_auto_says_so_in_one_line(data, without_r, capsys):
    result = fit(data, learners="auto")
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "few clusters" not in line]
    assert "native learners, because R was not found" in line
    assert result.settings["learners"]["event"] == nps.SurvivalStack().describe()


@pytest.mark.parametrize("learners", ["r", "parametric"])
def test_without_r_asking_for_it_stops_with_the_command(data, without_r, learners):
    with pytest.raises(nps.RUnavailableError, match="npsaci install-r-deps"):
        fit(data, learners=learners)


def test_the_doctor_and_the_installer_without_r(without_r, capsys):
    assert main(["doctor"]) == 0 and f"r: {environment.NO_R}" in capsys.readouterr().out
    assert main(["install-r-deps"]) == 1 and "R was not found" in capsys.readouterr().err


def test_missing_and_old_packages_are_named():
    problem = environment.REnvironment({"R": "4.2.2", "dbarts": "0.9-30"}).problem(["dbarts", "randomForestSRC"])
    assert "dbarts 0.9-30 is older than 0.9-31" in problem.cause and "randomForestSRC is missing" in problem.cause
    assert problem.command == "npsaci install-r-deps"


@pytest.mark.parametrize(
    ("r", "pin"), [("4.4.3", "rpy2-rinterface<3.6.6"), ("4.5.1", "rpy2>=3.6"), ("4.6.0", "rpy2>=3.6.7")]
)
def test_rpy2_is_picked_to_fit_r(r, pin):
    assert environment.rpy2_requirements(r)[-1] == pin


@pytest.mark.r
def test_an_rpy2_that_crashes_is_reported(tmp_path):
    (tmp_path / "rpy2").mkdir()
    (tmp_path / "rpy2" / "__init__.py").write_text(
        "import os, sys; print('undefined symbol', file=sys.stderr); os._exit(9)"
    )
    command, variables = [sys.executable, "-m", "npsaci_r", "doctor"], {**os.environ, "PYTHONPATH": str(tmp_path)}
    said = subprocess.run(command, env=variables, capture_output=True, text=True, check=True).stdout
    assert "does not work with R" in said and "(undefined symbol)" in said and "-m pip install" in said
    assert "auto: uses native" in said


def add_package(folder, name, version, needs=""):
    """An empty package, packed into `folder`."""
    source = folder.parent / f"source-{name}-{version}"
    source.mkdir(parents=True)
    folder.mkdir(exist_ok=True)
    fields = f"Package: {name}\nVersion: {version}\nTitle: T\nDescription: D.\nLicense: MIT\nAuthor: A\n"
    (source / "DESCRIPTION").write_text(f"{fields}Maintainer: A <a@example.org>\n{needs}\n")
    (source / "NAMESPACE").touch()
    with tarfile.open(folder / f"{name}_{version}.tar.gz", "w:gz") as archive:
        archive.add(source, name)


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A repository of empty packages, and a DESCRIPTION that asks for later versions than any R really has."""
    contrib = tmp_path / "mirror" / "src" / "contrib"
    for name, version in (("dbarts", "99.0"), ("lme4", "99.0"), ("helper", "1.0")):
        add_package(contrib, name, version)
    add_package(contrib, "randomForestSRC", "99.0", "Depends: R (>= 4.3.0)\nImports: helper")
    add_package(contrib / "Archive" / "randomForestSRC", "randomForestSRC", "3.3.0", "Imports: helper")
    run_r('tools::write_PACKAGES(".")', contrib)
    needs = f"Imports: dbarts (>= 99.0), lme4 (>= 99.0), randomForestSRC (>= {forest_version()})\n"
    (tmp_path / "DESCRIPTION").write_text(needs)
    bundled = environment.bundled
    monkeypatch.setattr(
        environment, "bundled", lambda name: tmp_path / name if name == "DESCRIPTION" else bundled(name)
    )
    (tmp_path / "profile.R").write_text('.libPaths(Sys.getenv("R_LIBS"), include.site = FALSE)\n')
    monkeypatch.delenv("R_LIBS", raising=False)
    monkeypatch.setenv("R_PROFILE_USER", str(tmp_path / "profile.R"))
    return contrib


def forest_version():
    return "3.3.0" if environment.version_key(environment.r_version()) < (4, 3) else "99.0"


def install(tmp_path):
    return main(["install-r-deps", "--repos", (tmp_path / "mirror").as_uri(), "--library", str(tmp_path / "my lib")])


@pytest.mark.r
def test_the_installer_picks_versions_that_fit_r(mirror, tmp_path):
    assert install(tmp_path) == 0
    assert f"Version: {forest_version()}" in (tmp_path / "my lib" / "randomForestSRC" / "DESCRIPTION").read_text()
    assert {"dbarts", "lme4", "helper"} <= {each.name for each in (tmp_path / "my lib").iterdir()}


@pytest.mark.r
def test_the_installer_fails_when_a_package_does(mirror, tmp_path, capfd):
    next(mirror.glob("dbarts*")).write_text("damaged")
    assert install(tmp_path) == 1 and "Could not install dbarts" in capfd.readouterr().err


@pytest.mark.r
def test_r_reads_description_as_python_does():
    code = 'cat(tools:::.split_description(tools:::.read_description("DESCRIPTION"))$Imports |> names())'
    assert run_r(code, environment.bundled("DESCRIPTION").parent).split() == list(environment.requirements())[1:]


@pytest.mark.r
def test_a_stale_r_home_is_named_as_the_cause(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    assert main(["doctor"]) == 0 and main(["install-r-deps"]) == 1
    for said in capsys.readouterr():
        assert f"R_HOME is set to {tmp_path}" in said and "run: unset R_HOME\n" in said


def test_a_stale_r_home_without_any_r(without_r, monkeypatch, tmp_path):
    monkeypatch.setenv("R_HOME", str(tmp_path / "gone"))
    assert environment.r_environment().problem([]).command == f"unset R_HOME && {environment.NO_R.command}"


def test_on_windows_the_newest_r_in_the_registry_is_found(without_r, monkeypatch):
    versions = ["4.9.1", "4.10.0", "4.11.0 Patched"]

    def open_key(parent, name):
        if parent == "user":
            raise FileNotFoundError(name)
        return nullcontext(name)

    registry = SimpleNamespace(
        HKEY_CURRENT_USER="user",
        HKEY_LOCAL_MACHINE="machine",
        OpenKeyEx=open_key,
        QueryInfoKey=lambda key: (len(versions), 0, 0),
        EnumKey=lambda key, index: versions[index],
        QueryValueEx=lambda key, name: (f"R-{key}", 1),
    )
    monkeypatch.setitem(sys.modules, "winreg", registry)
    monkeypatch.setattr(environment, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(environment, "_rscript_in", lambda home: f"{home}/bin/Rscript.exe")
    assert environment.find_rscript() == "R-4.10.0/bin/Rscript.exe"
    words = [r"C:\Program Files\python.exe", "-m", "pip", "install", "rpy2>=3.6"]
    assert environment.shell_line(words) == r'"C:\Program Files\python.exe" -m pip install "rpy2>=3.6"'


def run_python(code, folder):
    variables = {**os.environ, "PYTHONPATH": str(Path(nps.__file__).parents[1])}
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.r
def test_a_saved_workspace_is_not_loaded(tmp_path):
    run_r("left_over <- 1; save.image()", tmp_path)
    code = "from npsaci_r.learners.r import session; print(list(session._started()[0].globalenv.keys()))"
    assert run_python(code, tmp_path) == "[]"


@pytest.mark.r
def test_starting_r_on_a_thread_warns_no_other_thread(tmp_path):
    # As on a Dask worker: while R starts, another thread begins to collect its own learner's warnings.
    code = """
import warnings
from concurrent.futures import ThreadPoolExecutor
from rpy2 import rinterface
from npsaci_r.learners.r import session
start, heard = rinterface.initr, []
def start_while_overheard():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start()
    heard.extend(caught)
rinterface.initr = start_while_overheard
ThreadPoolExecutor().submit(session._started).result()
print([str(each.message) for each in heard])
"""
    assert run_python(code, tmp_path) == "[]"


def test_the_conda_environment_has_the_packages_of_description():
    text = environment.bundled("DESCRIPTION").with_name("environment.yml").read_text()
    listed = dict(re.findall(r"^  - r-(\w+)(?:>?=([\d._]+))?$", text, re.MULTILINE))
    needed = environment.requirements()
    assert environment.version_key(listed.pop("base")) >= environment.version_key(needed.pop("R"))
    assert listed == {name.lower(): version.replace("-", "_") for name, version in needed.items()}
    assert re.search(r"channels:\n  - conda-forge\n  - nodefaults\ndependencies", text)
