"""`npsaci doctor`."""

import importlib.metadata
import platform
from collections.abc import Iterator

from npsaci_r import __version__
from npsaci_r.learners.r.environment import REnvironment, r_environment, requirements
from npsaci_r.text import Text, shown

_R_FAMILIES = {"r": ["dbarts", "randomForestSRC"], "parametric": ["lme4", "survival"]}


def findings() -> Iterator[str]:
    """Yield the lines of the report, in the current wording."""
    environment = r_environment()
    versions = {"npsaci_r": __version__, "Python": platform.python_version()}
    for name in ("R", "rpy2", *requirements()):
        absence = "missing" if _was_looked_for(name, environment) else "not checked"
        versions[name] = environment.versions.get(name, absence)
    try:
        versions["Dask"] = importlib.metadata.version("distributed")
    except importlib.metadata.PackageNotFoundError:
        versions["Dask"] = shown(Text('missing; for `--scheduler`, run: `pip install "dask[distributed]"`'))
    yield from (f"{name:<17}{version}" for name, version in versions.items())

    yield "\nLearners\n  native: ready"
    for family, packages in _R_FAMILIES.items():
        problem = environment.problem(packages)
        yield f"  {family}: {shown(str(problem)) if problem else 'ready'}"
    if environment.problem(_R_FAMILIES["r"]):
        yield "  auto: uses native"
    else:
        yield "  auto: uses r, stacked with native"


def _was_looked_for(name: str, environment: REnvironment) -> bool:
    """R's packages are looked for through rpy2, and rpy2 only once R is found."""
    if name == "R" or not environment.blocked_by:
        return True
    return name == "rpy2" and "R" in environment.versions
