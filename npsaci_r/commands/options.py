"""The command line's options. One that is left out takes the Python default."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click
from click import Choice

from npsaci_r.commands.flags import declared, flag
from npsaci_r.view_table import EXPORTED_ATTRIBUTES, EXPORTED_VIEWS

LEARNERS = Choice(["auto", "r", "native", "parametric"], case_sensitive=False)
EXPORTS = (*EXPORTED_VIEWS, *EXPORTED_ATTRIBUTES)
PLOTS = ("effects", "curves", "forest", "map", "weights", "overlap", "sensitivity", "cases", "coverage", "flow")
_MODELS = ("event", "censoring", "treatment")
_column, _reading, _question, _fitting, _output = (
    partial(flag, section) for section in ("Columns", "Reading the data", "The question", "Fitting", "Output")
)


def data_flags(required: bool = True) -> list[Any]:
    return [
        *declared("Columns", required),
        _column("--covariates", multiple=True, metavar="A,B", help="Covariates of every model."),
        *(
            _column(f"--{model}-covariates", multiple=True, metavar="A,B", help=f"Other ones for the {model} model.")
            for model in _MODELS
        ),
        *declared("Reading the data"),
        _reading("--name", help="The sheet of a workbook, or the object of an RData file."),
        _reading("--encoding", help="The encoding of a text file, if it is guessed wrongly."),
        _reading("--decimal", type=Choice([".", ","]), help="The decimal mark of a text file, if it is ambiguous."),
    ]


DATA = data_flags()
QUESTION = [
    _question(
        "--design",
        metavar="DESIGN",
        help="How treatment was randomised: blocked, cluster-randomized, two-stage:ARM_COLUMN, bernoulli:0.5 or "
        "bernoulli:COLUMN. Without it, a model of treatment is fitted.",
    ),
    _question(
        "--coins",
        metavar="ARM=P,ARM=P",
        help="For two-stage: each arm's probability, if people were treated independently.",
    ),
    _question(
        "--strata", multiple=True, metavar="COLUMN", help="The strata or pairs within which treatment was randomised."
    ),
    _question(
        "--arm",
        multiple=True,
        metavar="COLUMN",
        help="For cluster-randomized: a column of named arms, in place of --treatment. Give several for a factorial.",
    ),
    _question(
        "--control",
        multiple=True,
        metavar="ARM",
        help="The arm with which the others are compared; in a factorial trial, each column's, unless it is yes or no.",
    ),
    _question(
        "--policy",
        multiple=True,
        metavar="POLICY",
        help="typeb, target-coverage, tpb, cips, ppss, ppss-coverage, all-or-none, as-assigned, or FILE.py:NAME for "
        "your own. Repeat it, with --thetas and --reference, for several. Default: typeb; as-assigned with a design "
        "and no --thetas.",
    ),
    _question("--thetas", multiple=True, metavar="NUMBERS", help="Policy values: 0.3,0.45 or FROM:TO:STEP."),
    _question("--reference", multiple=True, metavar="VALUE", help="The value or arm that effects are measured from."),
    _question(
        "--outcome",
        multiple=True,
        metavar="OUTCOME",
        help="risk (default), rate, rmst, mean, or FILE.py:NAME. Repeatable.",
    ),
    _question("--taus", multiple=True, metavar="NUMBERS", help="Times, like --thetas: once, or for each outcome."),
    *declared("The question"),
    _question(
        "--peers",
        metavar="PEERS",
        help="Whose treatment affects a person: network:FILE, directed-network:FILE, undirected-network:FILE, "
        "nearby:X,Y:DISTANCE, nearby-degrees:LONGITUDE,LATITUDE:METRES, sharing:COLUMN or among:COLUMN. Default: "
        "their whole cluster.",
    ),
    _question(
        "--confounding",
        multiple=True,
        metavar="RATIO=NUMBERS",
        help="Unmeasured confounding to allow for: person=0.8,1.25 and, in a second flag, cluster=FROM:TO:STEP.",
    ),
]
FITTING = [
    _fitting("--estimator", type=Choice(["crossfit", "ipcw"]), default="crossfit", help="ipcw is the comparator."),
    _fitting("--learners", type=LEARNERS, help="Default: auto, the best that is installed."),
    *(
        _fitting(f"--{model}-learner", metavar="LEARNER", help=f"Another for the {model} model, or FILE.py:NAME.")
        for model in (*_MODELS, "response")
    ),
    *declared("Fitting"),
    *declared("Confidence intervals"),
]
RUNNING = [*declared("Running"), flag("Running", "--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")]
OUTPUT = [
    _output("--out", "-o", type=Path, help="Save the result as .csv, .parquet or .rds; - prints its table as CSV."),
    _output("--report", type=Path, help="Write a self-contained HTML report."),
    _output("--explain", is_flag=True, help="Also print the main findings in sentences."),
    _output("--scale", type=Choice(["difference", "ratio", "effectiveness"]), help="Also print effects on this scale."),
    _output("--trend", is_flag=True, help="Also print the trends with coverage, and show them in words and figures."),
    _output("--test", is_flag=True, help="Also print the test of interference."),
    _output(
        "--contrast", nargs=2, multiple=True, metavar="A B", help="Also compare two means: TypeB:0.6 TPB:0.5:mu_0."
    ),
    _output(
        "--contrast-weights",
        multiple=True,
        metavar="ARM=W,...",
        help="Also take a weighted sum of means: Both=1,Water=-1,Nutrition=-1,Control=1.",
    ),
    _output(
        "--export",
        type=(Choice(EXPORTS), Path),
        multiple=True,
        metavar="TABLE FILE",
        help=f"Write another table: {', '.join(EXPORTS)}.",
    ),
    _output(
        "--plot",
        type=(Choice(PLOTS), Path),
        multiple=True,
        metavar="KIND FILE",
        help=f"Draw a figure of the first policy and outcome: {', '.join(PLOTS)}.",
    ),
    _output("--per", type=click.FloatRange(0, min_open=True), default=1, metavar="N", help="1000 plots per 1,000."),
    _output("--target-mean", type=float, help="The mean outcome to reach, for the coverage needed."),
    _output("--target-reduction", type=float, help="In its place, the share by which to lower the reference's mean."),
    _output("--time-unit", metavar="UNIT", help="The unit of the times, such as days, for sentences and figures."),
]
PLAN = [
    click.option(
        "--arm",
        "--arms",
        multiple=True,
        required=True,
        metavar="SHARE=MEANS",
        help="A treated share, and its means if treated and if untreated: 0.6=0.12,0.21, or 0=0.3. With "
        "--control, a named arm and its mean: Nets=0.2.",
    ),
    click.option("--control", metavar="ARM", help="The named arm with which the others are compared."),
    click.option("--simultaneous", is_flag=True, help="Let the level hold for all the named arms at once."),
    click.option("--cluster-size", required=True, metavar="NUMBERS", help="The people in a cluster, or several sizes."),
    click.option("--size-cv", type=float, help="The coefficient of variation of the sizes, about one mean size."),
    click.option("--icc", type=float, help="The intracluster correlation."),
    click.option("--cv", type=float, help="In its place, the coefficient of variation of the clusters' true means."),
    click.option("--power", type=float, help="The power wanted. Default: 0.8."),
    click.option("--clusters", type=int, help="The clusters in all the arms together, if that is settled."),
    click.option("--sd", type=float, help="The standard deviation of a continuous outcome."),
    click.option("--tau", type=float, help="The time by which the means are risks, if event times will be recorded."),
    click.option("--person-time", type=float, help="A person's mean time at risk. The means are then rates."),
    click.option("--lost", type=float, help="The share of people lost to follow-up."),
    click.option("--uptake", type=float, help="The share of those assigned to treatment who will take it."),
    click.option("--r-squared", type=float, help="The share of the variance that baseline covariates explain."),
    click.option("--allocation", metavar="NUMBERS", help="The arms' shares of the clusters. Default: equal."),
    click.option("--effects", multiple=True, metavar="A,B", help="Those of de, oe, se_1 and se_0 to plan for."),
    click.option("--level", type=float, help="The confidence level. Default: 0.95."),
    click.option("--suggest", is_flag=True, help="Choose the allocation and coverages that need the fewest clusters."),
    click.option("--explain", is_flag=True, help="Also print a paragraph for a protocol."),
    click.option(
        "--simulate", type=click.IntRange(1), metavar="TRIALS", help="Also analyse this many synthetic trials."
    ),
    click.option("--seed", type=int, help="Decides the synthetic trials."),
    click.option("--n-jobs", "-j", type=int, default=1, help="Worker processes for them; -1 for one a core."),
    click.option("--out", "-o", type=Path, help="Save the table as .csv, .parquet or .rds."),
    click.option("--plot", type=Path, help="Draw power against clusters in this file."),
]


def together(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate
