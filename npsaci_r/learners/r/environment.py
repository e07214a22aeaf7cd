"""Finding R, rpy2 and the R packages, without starting R in this process."""

import contextlib
import functools
import importlib.metadata
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from npsaci_r.messages import RUnavailableError
from npsaci_r.text import Text

_RELEASE = re.compile(r"\d+(\.\d+)*")
_INSTALL_R = {
    "linux": "sudo apt-get install r-base r-base-dev",
    "darwin": "brew install r",
    "win32": "winget install RProject.R",
}


def bundled(name: str) -> Path:
    """DESCRIPTION or a file of r_deps: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / name if (package / name).exists() else package.parent / name


def requirements() -> dict[str, str]:
    """The least version of R and of each R package, from DESCRIPTION."""
    fields = re.findall(r"^(?:Depends|Imports):(.*(?:\n\s.*)*)", bundled("DESCRIPTION").read_text(), re.MULTILINE)
    return dict(re.findall(r"([A-Za-z][\w.]*)\s*(?:\(>=\s*([\d.-]+)\))?", ",".join(fields)))


def version_key(version: str) -> tuple[int, ...]:
    return tuple(int(part) for part in re.findall(r"\d+", version))


def rpy2_requirements(r_version: str) -> list[str]:
    """No one pin serves every R: rpy2-rinterface 3.6.6 needs R 4.5, and R 4.6 needs rpy2 3.6.7."""
    if version_key(r_version) < (4, 5):
        return ["rpy2>=3.6", "rpy2-rinterface<3.6.6"]
    return ["rpy2>=3.6.7"] if version_key(r_version) >= (4, 6) else ["rpy2>=3.6"]


def rpy2_command(r_version: str) -> list[str]:
    return [sys.executable, "-m", "pip", "install", *rpy2_requirements(r_version)]


def shell_line(words: list[str]) -> str:
    """A command to paste. Windows' prompt knows no single quotes, and reads a bare < or > as a redirection."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w.:\\/-]+", word) else f'"{word}"' for word in words)


def find_rscript() -> str | None:
    """In rpy2's order: R_HOME; else the path; else Windows' registry, since R's installer leaves the path alone."""
    home = os.environ.get("R_HOME")
    return _rscript_in(home) if home else _rscript_without_r_home()


def _rscript_in(home: str) -> str | None:
    return shutil.which("Rscript", path=os.path.join(home, "bin"))


def _rscript_without_r_home() -> str | None:
    if found := shutil.which("Rscript"):
        return found
    home = _registered_home() if sys.platform == "win32" else None
    return _rscript_in(home) if home else None


def _registered_home() -> str | None:
    """The newest R installed for this user, or else for the machine."""
    winreg: Any = importlib.import_module("winreg")
    for hive in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
        with contextlib.suppress(OSError, ValueError), winreg.OpenKeyEx(hive, r"Software\R-core\R") as key:
            versions = [winreg.EnumKey(key, index) for index in range(winreg.QueryInfoKey(key)[0])]
            # rpy2 passes over names such as "4.5.0 Patched".
            with winreg.OpenKeyEx(key, max(filter(_RELEASE.fullmatch, versions), key=version_key)) as newest:
                return str(winreg.QueryValueEx(newest, "InstallPath")[0])
    return None


def r_version() -> str | None:
    rscript = find_rscript()
    if rscript is None:
        return None
    try:
        answer = subprocess.run([rscript, "--version"], capture_output=True, text=True, errors="replace")
    except OSError:  # such as what is left of an R for another processor
        return None
    found = re.search(r"version (\d+\.\d+\.\d+)", answer.stdout + answer.stderr)
    return found[1] if found else None


@dataclass(frozen=True)
class Problem:
    """Why R cannot be used, and the command that mends it."""

    cause: str
    command: str

    def __str__(self) -> str:
        return Text("{cause}. To fix it, run: {command}", cause=self.cause, command=self.command)


NO_R = Problem(
    "R was not found",
    Text("{install} && `npsaci install-r-deps --rpy2`", install=_INSTALL_R.get(sys.platform, _INSTALL_R["linux"])),
)


def why_no_r() -> Problem:
    home = os.environ.get("R_HOME")
    if not home:
        return NO_R
    cause = f"R_HOME is set to {home}, where there is no working R"
    unset = 'set "R_HOME="' if sys.platform == "win32" else "unset R_HOME"
    if elsewhere := _rscript_without_r_home():
        return Problem(f"{cause}, though there is one in {os.path.dirname(elsewhere)}", unset)
    return Problem(f"{cause}, and none was found elsewhere", f"{unset} && " + NO_R.command)


@dataclass(frozen=True)
class REnvironment:
    versions: dict[str, str] = field(default_factory=dict)  # of whatever was found: R, rpy2, the packages
    blocked_by: Problem | None = None  # why R cannot be called at all

    def problem(self, packages: Iterable[str]) -> Problem | None:
        if self.blocked_by:
            return self.blocked_by
        least, causes = requirements(), []
        for package in packages:
            if package not in self.versions:
                causes.append(f"the R package {package} is missing")
            elif version_key(self.versions[package]) < version_key(least[package]):
                causes.append(f"the R package {package} {self.versions[package]} is older than {least[package]}")
        return Problem(" and ".join(causes), Text("`npsaci install-r-deps`")) if causes else None

    def require(self, packages: Iterable[str]) -> None:
        if problem := self.problem(packages):
            raise RUnavailableError("The R learners cannot run: " + str(problem))


def r_environment() -> REnvironment:
    return _probe(tuple(os.environ.get(name) for name in ("PATH", "R_HOME", "R_LIBS", "R_LIBS_USER", "R_LIBS_SITE")))


@functools.cache
def _probe(_settings: tuple[str | None, ...]) -> REnvironment:
    """Start R in a process of its own, since a mismatched rpy2 can take the interpreter down with it."""
    version, least = r_version(), requirements()
    if version is None:
        return REnvironment({}, why_no_r())
    found = {"R": version}
    if version_key(version) < version_key(least["R"]):
        return REnvironment(found, Problem(f"R {version} is older than {least['R']}", NO_R.command))
    command = shell_line(rpy2_command(version))
    try:
        found["rpy2"] = importlib.metadata.version("rpy2")
    except importlib.metadata.PackageNotFoundError:
        return REnvironment(found, Problem("rpy2 is not installed", Text("`{command}`", command=command)))

    probe = subprocess.run(
        [sys.executable, "-m", "npsaci_r.learners.r.session", *(name for name in least if name != "R")],
        capture_output=True,
        text=True,
        errors="replace",
        env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, [*sys.path, str(Path(__file__).parents[3])]))},
    )
    if probe.returncode != 0:
        last_words = (probe.stderr.strip().splitlines() or [f"exit status {probe.returncode}"])[-1]
        cause = f"rpy2 {found['rpy2']} does not work with R {version} ({last_words})"
        return REnvironment(
            found, Problem(cause, Text("`{command} --force-reinstall --no-cache-dir`", command=command))
        )
    packages = json.loads(next(line for line in reversed(probe.stdout.splitlines()) if line.startswith("{")))
    return REnvironment(found | {name: each for name, each in packages.items() if each})
