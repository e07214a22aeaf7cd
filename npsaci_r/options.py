"""Every option of the estimators, declared once: its default, its check, its help and the form of its flag."""

import numbers
import os
import textwrap
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Self

from npsaci_r.messages import InputError, require_choice, require_flag, require_whole
from npsaci_r.text import Text

MOST_SPLITS = 1_000
LABELLED = ("treatment", "event", "cluster", "time")

Check = Callable[[str, Any], Any]
Covariates = Sequence[Hashable] | Mapping[str, Sequence[Hashable]] | None


@dataclass(frozen=True)
class Declaration:
    """`flag` is a type, a tuple of choices, or the placeholder of a flag that takes text; None if made by hand."""

    section: str
    help: str
    flag: Any
    check: Check | None = None
    repeats: bool = False


def _option(default: Any, *declaration: Any, **more: Any) -> Any:
    return field(default=default, metadata={"declaration": Declaration(*declaration, **more)})


def _whole(least: int, most: float = float("inf")) -> Check:
    def check(name: str, value: Any) -> int:
        if require_whole(name, value, least) > most:
            raise InputError(f"{name}={int(value):,} is more than the limit of {most:,}. Is it a slip?")
        return int(value)

    return check


def _splits(name: str, value: Any) -> int | str:
    if not isinstance(value, str):
        return int(_whole(1, MOST_SPLITS)(name, value))
    if value != "auto":
        raise InputError(f'{name} must be a whole number of at least 1, or "auto", not {value!r}.')
    return value


def _positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < float("inf"):
        raise InputError(f"{name} must be a positive number, the time since the start of follow-up, not {value!r}.")
    return float(value)


def _labels(name: str, labels: Any) -> dict[str, str]:
    if not isinstance(labels, Mapping):
        raise InputError(f'{name} must be like {{"treatment": "vaccination", "time": "days"}}, not {labels!r}.')
    for key, word in labels.items():
        require_choice(f"A key of {name}", key, LABELLED)
        if not isinstance(word, str) or not word.strip():
            raise InputError(f"The label for {key!r} must be a word or phrase, not {word!r}.")
    return {key: word.strip() for key, word in labels.items()}


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number strictly between 0 and 1, not {value!r}.")
    return float(value)


def _workers(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value == 0:
        raise InputError(f"{name} must be a positive whole number, or -1 for every core, not {value!r}.")
    return int(value)


def _client(name: str, client: Any) -> Any:
    if not hasattr(client, "nthreads") or not hasattr(client, "submit"):
        raise InputError(f"{name} must be a Dask client, such as distributed.Client(address), not {client!r}.")
    if client.status != "running":
        raise InputError(f"The Dask client is {client.status}. Connect a new one.")
    return client


_column = partial(_option, None, "Columns")
_reading = partial(_option, None, "Reading the data")
_question = partial(_option, None, "The question")


@dataclass(frozen=True)
class Options:
    """The arguments of one call, checked as far as they can be without the data."""

    cluster: Any = _column(
        "The column of cluster ids, or several that together name a cluster.", "COLUMN", repeats=True
    )
    time: Hashable | None = _column("The column of times to the event or to censoring.", "COLUMN")
    event: Hashable | None = _column(
        "The column that tells events from censoring: 0/1, logical, yes/no, or 1/2 as R's Surv reads it.", "COLUMN"
    )
    response: Hashable | None = _column(
        "The column of an uncensored binary, count or continuous outcome, in place of time and event.", "COLUMN"
    )
    person_time: Hashable | None = _column(
        "With a count of events as the response: the column of each person's time at risk. The outcome is then a rate.",
        "COLUMN",
    )
    start: Hashable | None = _column(
        "For a rate from several rows a person: the column of the times at which their intervals start. Each ends at "
        "its time, with or without an event. It needs person.",
        "COLUMN",
    )
    out_of: Hashable | None = _column(
        "The column of how many people each row stands for. The response then counts the cases among them.", "COLUMN"
    )
    at_risk: Hashable | None = _column(
        "A column that marks who is at risk, such as the contacts of an index case. The others count as peers, but "
        "have no outcome and are in no average.",
        "COLUMN",
    )
    treatment: Hashable = _column("The column of binary treatments; in a trial, the treatment assigned.", "COLUMN")
    covariates: Covariates = _column(
        'Columns for every model, or {"event": [...], "censoring": [...], "treatment": [...]}.', None
    )
    person: Hashable | None = _column(
        "A column of people's ids. Without start, they are checked to be unique within a cluster.", "COLUMN"
    )
    eligible: Hashable | None = _column(
        "A column that marks who could be treated. Effects are then given among the eligible, the ineligible and "
        "everyone.",
        "COLUMN",
    )
    uptake: Hashable | None = _column(
        "In a trial, the column of the treatment actually taken. It allows complier effects.", "COLUMN"
    )
    origin: Any = _column(
        "The column of dates on which follow-up starts, or one date for everyone. The time columns then hold dates, "
        "and results are in days.",
        "COLUMN|DATE",
    )
    treatment_time: Hashable | None = _column(
        "In place of treatment: the column of when each person was treated, blank for never. It needs a landmark.",
        "COLUMN",
    )
    landmark: float | None = _column(
        "With treatment_time: analyse those still at risk at this time, by whether they had been treated by then.",
        float,
        _positive,
    )
    imputation: Hashable | None = _column(
        "The column that numbers stacked imputations, which are analysed in turn and pooled. Rows numbered 0, the "
        "original data, are left out.",
        "COLUMN",
    )

    event_value: Any = _reading("The value that marks an event, if it is none of the usual ones.", "VALUE")
    censored_values: Any = _reading("The values of the event column that mean censoring.", "A,B", repeats=True)
    competing_values: Any = _reading(
        "The values of the event column that mark competing events. Risk is then cumulative incidence.",
        "A,B",
        repeats=True,
    )
    treated_value: Any = _reading("The value that marks the treated, if it is none of the usual ones.", "VALUE")
    categorical: Sequence[Hashable] | None = _reading(
        "Covariates that are categories although they look like numbers.", "A,B", repeats=True
    )
    na_values: Any = _reading("Codes that mean missing, for all columns or for each.", "[COLUMN=]A,B", repeats=True)
    date_order: str | None = _reading(
        "How to read dates such as 03/04/2021, where the data do not settle it: day first, or month first.",
        ("dmy", "mdy"),
    )
    missing: str = _option(
        "error",
        "Reading the data",
        "What to do about missing values: stop with an error, drop those people, impute covariates, or adjust for "
        "outcomes that are missing at random.",
        ("error", "drop", "impute", "impute+drop", "adjust", "impute+adjust"),
    )

    design: Any = _question(
        "How treatment was randomised: Bernoulli, Blocked, TwoStage or ClusterRandomized. None fits a model.", None
    )
    policy: Any = _question(
        "TypeB, TargetCoverage, TPB, CIPS, PPSS, AllOrNone, AsAssigned, CustomPolicy or CustomWeights, or a list of "
        "them. With a design, AsAssigned() by default.",
        None,
    )
    outcome: Any = _question(
        "Risk, Rate, RMST, Transformed or MeanTime, or a list of them. With a response, Mean() by default; with "
        "person_time or start, Rate().",
        None,
    )
    average: str = _option(
        "clusters", "The question", "Whether every cluster or every person counts alike.", ("clusters", "people")
    )
    sample_weight: Hashable | None = _question("A column of sampling weights, known before treatment.", "COLUMN")
    by: Hashable | None = _question("A column of subgroups, known before treatment. They share one fit.", "COLUMN")
    peers: Any = _question(
        "Whose treatment affects a person: Network, Nearby, Sharing or Among. By default, everyone in their cluster.",
        None,
    )
    confounding: Any = _question(
        Text("A Confounding: the unmeasured confounding that `result.sensitivity` allows for."), None
    )
    extrapolate: bool = _option(
        False, "The question", "Report confidence intervals even for estimates that the data do not support.", bool
    )
    labels: Mapping[str, str] | None = _question(
        "Your words for the treatment, event, cluster and time unit, for sentences, tables and figures.",
        "KEY=WORD,KEY=WORD",
        _labels,
        repeats=True,
    )

    learners: Any = _option("auto", "Fitting", '"auto", "r", "native", "parametric", or a Learners.', None)
    folds: int | str = _option(
        5, "Fitting", "The number of folds, or a column that gives each cluster's fold.", "NUMBER|COLUMN"
    )
    splits: int | str = _option(
        1,
        "Fitting",
        'How many times to draw the folds; results are medians over them. "auto" adds splits until the seed hardly '
        "matters.",
        "NUMBER|auto",
        _splits,
    )
    tuning: str = _option(
        "once",
        "Fitting",
        "Whether the stacked learners find their members' weights once, before the folds, or again in each fold, which "
        "takes several times as long.",
        ("once", "each"),
    )
    small_trial: bool | None = _option(
        None,
        "Fitting",
        "Use the estimator for trials with few clusters, which needs no cross-fitting. By default it is used for a "
        "trial of at most 60 clusters that is analysed as assigned, unless you built the learners yourself.",
        bool,
    )
    seed: int | None = _option(
        None, "Fitting", "Decides every random draw. Without one, a seed is drawn and recorded.", int, _whole(0)
    )
    bounded: bool = _option(True, "Fitting", "Scale the weights to a mean of 1 in each fold.", bool)
    weights: str = _option(
        "allocation",
        "Fitting",
        "The paper's weights, or exposure weights, which are more precise in large clusters but assume that peers "
        "matter only through how many are treated.",
        ("allocation", "exposure"),
    )
    subsample: int | None = _option(
        None,
        "Fitting",
        "Draw this many allocations a cluster, as the paper does, in place of the exact sum.",
        int,
        lambda name, value: require_whole(name, value or 0, 0),
    )
    peer_covariates: bool = _option(
        True, "Fitting", "Let the models see the peers' covariate means and the cluster's size.", bool
    )
    censoring_floor: float = _option(
        0.01, "Fitting", "The least censoring survival that a score divides by.", float, fraction
    )
    censoring_model: str = _option(
        "auto",
        "Fitting",
        "For the IPCW comparator: its exponential model only where that fits the data, or in any case.",
        ("auto", "exponential"),
    )

    level: float = _option(0.95, "Confidence intervals", "The confidence level.", float, fraction)
    bands: str = _option(
        "theta",
        "Confidence intervals",
        "Whether the confidence band, UCL to UCU, is uniform over policy values, times or both.",
        ("theta", "tau", "both"),
    )
    bootstrap: int = _option(
        1000, "Confidence intervals", "The number of multiplier draws behind bands and tests.", int, _whole(100)
    )
    small_sample: bool = _option(
        True,
        "Confidence intervals",
        "Correct the confidence intervals where few clusters or few events carry the estimate. Off, they are the "
        "paper's.",
        bool,
    )
    keep_scores: bool = _option(
        False,
        "Confidence intervals",
        "Keep the cluster scores however large they are, and save them with the result.",
        bool,
    )

    n_jobs: int = _option(1, "Running", "Worker processes; -1 for one a core.", int, _workers)
    client: Any = _option(None, "Running", "A Dask client to run on, in place of local workers.", None, _client)
    cache: str | os.PathLike[str] | None = _option(
        None, "Running", "A folder that keeps fitted models, to resume a run or to reuse them.", "FOLDER"
    )
    progress: bool | None = _option(
        None,
        "Running",
        "Show a progress bar. By default it appears once a run has lasted a few seconds.",
        bool,
        lambda _, value: value,
    )

    def __post_init__(self) -> None:
        for name, declared in DECLARED.items():
            value = getattr(self, name)
            if value is None and getattr(Options, name) is None:
                continue
            if declared.check:
                object.__setattr__(self, name, declared.check(name, value))
            elif declared.flag is bool:
                object.__setattr__(self, name, require_flag(name, value))
            elif isinstance(declared.flag, tuple):
                require_choice(name, value, declared.flag)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        return cls(**{name: value for name, value in arguments.items() if name in DECLARED})

    def of_sections(self, *sections: str) -> Self:
        """Return these sections' options, with defaults for the rest. Workers then get no data, client or learner."""
        names = [name for name, declaration in DECLARED.items() if declaration.section in sections]
        return type(self)(**{name: getattr(self, name) for name in names if name != "learners"})

    def changed(self) -> list[str]:
        """The names of the options that differ from their defaults."""
        defaults = Options()
        return [name for name in DECLARED if repr(getattr(self, name)) != repr(getattr(defaults, name))]


DECLARED: dict[str, Declaration] = {each.name: each.metadata["declaration"] for each in fields(Options)}


def documentation(names: Iterable[str]) -> str:
    """The lines of a docstring's Args section."""
    lines = (f"{name}: {DECLARED[name].help}" for name in names)
    return "\n".join(textwrap.fill(line, 116, initial_indent=" " * 8, subsequent_indent=" " * 12) for line in lines)
