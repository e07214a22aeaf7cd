"""`npsaci fit`."""

import dataclasses
import inspect
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from npsaci_r import api
from npsaci_r.commands import parsing
from npsaci_r.commands.output import Output
from npsaci_r.data.cohort import ROLES
from npsaci_r.data.read import read_data
from npsaci_r.learners.choice import Learners
from npsaci_r.messages import InputError, NpsaciWarning

_CONNECT_SECONDS = 10


def fit_file(file: Path, given: dict[str, Any]) -> None:
    # Destinations are checked first, so that a long fit is not lost to a mistyped one.
    output = Output(source=file, **{each.name: given.pop(each.name) for each in dataclasses.fields(Output)[1:]})
    given["policy"] = parsing.policies(given["policy"], given.pop("thetas"), given.pop("reference"))
    given["outcome"] = parsing.outcomes(given["outcome"], given.pop("taus"))
    data = read_data(file, **{name: given.pop(name) for name in ("name", "encoding", "decimal")})
    given["covariates"] = {
        role: parsing.column_names(given.pop(f"{role}_covariates") or given["covariates"], data.columns)
        for role in ROLES
    }
    given["categorical"] = parsing.column_names(given["categorical"], data.columns)
    own_learners = [given.pop(f"{role}_learner") for role in ROLES]
    if any(own_learners):
        given["learners"] = Learners(*(parsing.learner(each or given["learners"] or "auto") for each in own_learners))
    if given["folds"] and given["folds"].isdecimal():
        given["folds"] = int(given["folds"])

    estimator: Any = api.ipcw if given.pop("estimator") == "ipcw" else api.estimate
    arguments = {name: value for name, value in given.items() if value is not None}
    if estimator is api.ipcw and (unused := arguments.keys() - inspect.signature(api.ipcw).parameters.keys()):
        raise InputError(f"--{min(unused).replace('_', '-')} does not apply to --estimator ipcw.")
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore", NpsaciWarning)  # the output repeats them
        if "scheduler" in arguments:
            arguments["client"] = stack.enter_context(_connect(arguments.pop("scheduler")))
        result = estimator(data, **arguments | {"keep_scores": given["keep_scores"] or output.needs_scores})
    result.settings["keep_scores"] = given["keep_scores"]
    output.deliver(result)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. To install it, run: pip install "dask[distributed]"') from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
