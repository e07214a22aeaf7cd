"""`npsaci fit`."""

import dataclasses
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from npsaci_r.analysis import IpcwAnalysis, analysis_of
from npsaci_r.commands import parsing
from npsaci_r.commands.flags import repeated_flags
from npsaci_r.commands.output import Output
from npsaci_r.commands.reading import read_flagged
from npsaci_r.data.cohort import ROLES
from npsaci_r.data.outcome_kinds import kind_of_outcome
from npsaci_r.learners.choice import Learners
from npsaci_r.messages import InputError, NpsaciWarning
from npsaci_r.options import Options
from npsaci_r.text import Text

_CONNECT_SECONDS = 10


def fit_file(file: Path, given: dict[str, Any]) -> None:
    # Destinations are checked first, so that a long fit is not lost to a mistyped one.
    output = Output(source=file, **{each.name: given.pop(each.name) for each in dataclasses.fields(Output)[1:]})
    _parse_question(given)
    data = read_flagged(file, given)
    own_learners = {role: given.pop(f"{role}_learner") for role in (*ROLES, "response")}
    if any(own_learners.values()):
        usual = dict.fromkeys(ROLES, given["learners"] or Options.learners)
        given["learners"] = Learners(
            **usual | {role: parsing.learner(word) for role, word in own_learners.items() if word}
        )
    given |= {
        name: int(given[name])
        for name in ("folds", "splits")
        if given[name] and given[name].removeprefix("-").isdecimal()
    }

    ipcw = given.pop("estimator") == "ipcw"
    arguments = {name: value for name, value in given.items() if value is not None}
    if ipcw and (unused := arguments.keys() - IpcwAnalysis.OPTIONS):
        raise InputError(f"--{min(unused).replace('_', '-')} does not apply to --estimator ipcw.")
    if not ipcw and "censoring_model" in arguments:
        raise InputError("--censoring-model goes with --estimator ipcw. Here, use --censoring-learner.")
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore", NpsaciWarning)  # the output repeats them
        if "scheduler" in arguments:
            arguments["client"] = stack.enter_context(_connect(arguments.pop("scheduler")))
        arguments["keep_scores"] = bool(given["keep_scores"]) or output.needs_scores
        options = Options(**arguments)
        analysis = analysis_of(data, options, ipcw)
        # With imputations the study is that of the first, whose options do not name them.
        output.check(dataclasses.replace(analysis.study, options=options))
        result = analysis.run()
    result.settings.keep_scores = bool(given["keep_scores"])
    result.diagnostics.warnings += repeated_flags()
    output.deliver(result)


def _parse_question(given: dict[str, Any]) -> None:
    parsing.shared_question(given)
    thetas, taus = given.pop("thetas"), given.pop("taus")
    policies = given["policy"] or ["as-assigned" if given["design"] and not thetas else "typeb"]
    given["policy"] = parsing.policies(policies, thetas, given.pop("reference"))
    if given["person_time"] or given["start"]:
        given["outcome"] = parsing.outcomes_of_counts(given["outcome"], taus)
    elif kind_of_outcome(given["response"]).has_times:
        given["outcome"] = parsing.outcomes(given["outcome"] or ["risk"], taus)
    elif taus or {word.lower() for word in given["outcome"]} - {"mean"}:
        raise InputError(
            "A --response has no times, and its outcome is its mean. Leave out --taus and --outcome. For a rate, give "
            "--person-time."
        )
    else:
        given["outcome"] = None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        advice = Text('`--scheduler` needs Dask. To install it, run: `pip install "dask[distributed]"`')
        raise InputError(advice) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
