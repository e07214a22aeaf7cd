"""The command line's options. One that is left out takes the Python default."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click import Choice, option

LEARNERS = Choice(["auto", "r", "native", "parametric"], case_sensitive=False)
EXPORTS = ("effects", "monotone", "tests", "contrast", "scores", "weights", "follow-up", "learners", "spread")
_MODELS = ("event", "censoring", "treatment")

DATA = [
    option("--cluster", required=True, metavar="COLUMN", help="Cluster ids."),
    option("--time", required=True, metavar="COLUMN", help="Times to the event or to censoring."),
    option("--event", required=True, metavar="COLUMN", help="Event or censored: 0/1, 1/2, logical or yes/no."),
    option("--treatment", required=True, metavar="COLUMN", help="Binary treatments."),
    option("--covariates", multiple=True, metavar="A,B", help="Covariates of all three models."),
    *(
        option(f"--{model}-covariates", multiple=True, metavar="A,B", help=f"Other ones for the {model} model.")
        for model in _MODELS
    ),
    option("--categorical", multiple=True, metavar="A,B", help="Covariates that are categories despite their numbers."),
    option("--event-value", help="The value that marks an event, if it is none of the usual ones."),
    option("--treated-value", help="The value that marks the treated, likewise."),
    option("--missing", type=Choice(["error", "drop", "impute", "impute+drop"]), help="Default: error."),
    option("--name", help="The sheet of a workbook, or the object of an RData file."),
    option("--encoding", help="The encoding of a text file, if it is guessed wrongly."),
    option("--decimal", type=Choice([".", ","]), help="The decimal mark of a text file, if it is ambiguous."),
]
QUESTION = [
    option(
        "--policy",
        multiple=True,
        default=["typeb"],
        help="typeb (default), tpb, cips, ppss, ppss-coverage, all-or-none, or FILE.py:NAME for your own. "
        "Repeat it, with --thetas and --reference, for several.",
    ),
    option("--thetas", multiple=True, metavar="NUMBERS", help="Policy values: 0.3,0.45 or FROM:TO:STEP."),
    option("--reference", multiple=True, type=float, help="The policy value that effects are measured from."),
    option(
        "--outcome", multiple=True, default=["risk"], help="risk (default), rmst, mean, or FILE.py:NAME. Repeatable."
    ),
    option("--taus", multiple=True, metavar="NUMBERS", help="Times, written like --thetas: once, or for each outcome."),
]
FITTING = [
    option("--estimator", type=Choice(["crossfit", "ipcw"]), default="crossfit", help="ipcw is the comparator."),
    option("--learners", type=LEARNERS, help="Default: auto, which is r if it is installed and else native."),
    *(
        option(f"--{model}-learner", metavar="LEARNER", help=f"Another for the {model} model, or FILE.py:NAME.")
        for model in _MODELS
    ),
    option("--folds", metavar="NUMBER|COLUMN", help="Default: 5."),
    option("--splits", type=int, help="Repeated draws of the folds. Default: 1."),
    option("--seed", type=int, help="By default one is drawn and recorded."),
    option("--bounded/--unbounded", default=None, help="Scale the weights to a mean of 1 (default)."),
    option("--weights", type=Choice(["allocation", "exposure"]), help="Default: allocation."),
    option("--subsample", type=int, help="Draw this many allocations a cluster in place of the exact sum."),
    option("--peer-covariates/--no-peer-covariates", default=None, help="Peers' means and cluster size (default)."),
    option("--censoring-floor", type=float, help="The least censoring survival to divide by. Default: 0.01."),
    option("--level", type=float, help="The confidence level. Default: 0.95."),
    option("--bands", type=Choice(["theta", "tau", "both"]), help="What bands are uniform over. Default: theta."),
    option("--bootstrap", type=int, help="Multiplier draws for bands and tests. Default: 1000."),
    option("--small-sample/--no-small-sample", default=None, help="Corrected limits (default), or the paper's."),
    option("--keep-scores", is_flag=True, help="Save the cluster scores with the result."),
]
RUNNING = [
    option("--n-jobs", "-j", type=int, help="Worker processes; -1 for one a core. Default: 1."),
    option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler."),
    option("--cache", type=Path, metavar="FOLDER", help="Keep fitted models here, to resume or to reuse them."),
    option("--progress/--no-progress", default=None, help="By default it appears once a run has proved long."),
]
OUTPUT = [
    option("--out", "-o", type=Path, help="Save the result as .csv, .parquet or .rds; - prints its table as CSV."),
    option("--report", type=Path, help="Write a self-contained HTML report."),
    option("--scale", type=Choice(["difference", "ratio", "effectiveness"]), help="Also print effects on this scale."),
    option("--test", is_flag=True, help="Also print the test of interference."),
    option("--contrast", nargs=2, multiple=True, metavar="A B", help="Also compare two means: TypeB:0.6 TPB:0.5:mu_0."),
    option(
        "--export",
        type=(Choice(EXPORTS), Path),
        multiple=True,
        metavar="TABLE FILE",
        help=f"Write another table: {', '.join(EXPORTS)}.",
    ),
    option(
        "--plot",
        type=(Choice(["effects", "curves", "map", "weights", "overlap"]), Path),
        multiple=True,
        metavar="KIND FILE",
        help="Draw effects, curves, map, weights or overlap, for the first policy and outcome.",
    ),
    option("--per", type=click.FloatRange(0, min_open=True), default=1, metavar="N", help="1000 plots per 1,000."),
]


def together(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate
