"""The `npsaci` command. Each subcommand imports its work when it runs, which keeps `--help` quick."""

import atexit
import gc
import os
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from npsaci_r import __version__
from npsaci_r.commands import options
from npsaci_r.commands.flags import SectionedCommand, repeated_flags
from npsaci_r.messages import NpsaciError, notify


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="npsaci")
def npsaci() -> None:
    """Direct, spillover and overall effects of a treatment, when people in a cluster affect one another."""


@npsaci.command(cls=SectionedCommand)
@click.argument("file", type=Path)
@options.together(*options.DATA, *options.QUESTION, *options.FITTING, *options.RUNNING, *options.OUTPUT)
def fit(file: Path, **given: Any) -> None:
    """Analyse FILE: CSV, TSV, xlsx, Parquet, Feather, RDS, RData, Stata, SAS or SPSS, with one row a person.

    \b
    npsaci fit study.csv --cluster id --time Y --event D --treatment A --covariates age,dist.river \\
        --policy typeb --thetas 0.3,0.45,0.6 --reference 0.45 --taus 180,360 --seed 1 --out out.csv

    \b
    npsaci fit trial.xlsx --cluster village --response spending --treatment offered --design two-stage:arm
    """
    from npsaci_r.commands.fit import fit_file

    fit_file(file, given)


@npsaci.command(cls=SectionedCommand)
@click.argument("file", type=Path)
@options.together(*options.data_flags(required=False), *options.QUESTION)
def check(file: Path, **given: Any) -> None:
    """Show how FILE is read, what looks wrong in it, and which policy values it supports. Nothing is fitted.

    With no columns named, list the file's columns and their types.

    \b
    npsaci check study.csv --cluster id --time Y --event D --treatment A --covariates age,dist.river
    """
    from npsaci_r.commands.check import check_file

    check_file(file, given)


@npsaci.command(cls=SectionedCommand)
@click.argument("result", type=Path)
@options.together(*options.OUTPUT)
def show(result: Path, **given: Any) -> None:
    """Print, plot or convert a saved RESULT."""
    from npsaci_r.commands.output import Output
    from npsaci_r.result import load

    Output(source=result, **given).deliver(load(result), is_saved=True)
    for message in repeated_flags():
        notify(message)


@npsaci.command()
@options.together(*options.PLAN)
def plan(**given: Any) -> None:
    """Find the clusters that a trial needs, or its power.

    \b
    npsaci plan --arm 0=0.30 --arm 0.6=0.12,0.21 --cluster-size 20 --icc 0.04 --power 0.8
    """
    from npsaci_r.commands.plan import plan_from_flags

    plan_from_flags(**given)


@npsaci.command()
@click.option("--out-dir", type=Path, default="demo-output", show_default=True, help="Where the files go.")
@click.option("--learners", type=options.LEARNERS, default="native", show_default=True)
def demo(out_dir: Path, learners: str) -> None:
    """Analyse a synthetic vaccine study, and write its data, table and report."""
    from npsaci_r.commands.demo import run_demo

    run_demo(out_dir, learners)


@npsaci.command()
def doctor() -> None:
    """Show what is installed, and the command for whatever is missing."""
    from npsaci_r.commands.doctor import findings

    click.echo("\n".join(findings()))


@npsaci.command("install-r-deps")
@click.option("--repos", help="A CRAN mirror; by default, the one that R is set to use.")
@click.option("--library", help="An R library folder; by default, the first that needs no root.")
@click.option("--rpy2", is_flag=True, help="Also install the rpy2 that fits this R, with pip.")
def install_r_deps(repos: str | None, library: str | None, rpy2: bool) -> None:
    """Install the R packages that the R learners need."""
    from npsaci_r.learners.r import install

    install.install_r_deps(repos, library, rpy2)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Whatever the user can put right is one line on standard error."""
    if arguments is None:
        _collect_less_garbage()
    try:
        return int(npsaci.main(arguments, "npsaci", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as request:
        click.echo(request.format_message())
        return 0
    except click.ClickException as error:
        return _failed(error.format_message(), 2)
    except click.Abort:
        _let_queues_close()
        return _failed("Interrupted.", 130)
    except NpsaciError as error:
        return _failed(str(error), 1)
    except MemoryError:
        return _failed("Out of memory. Use fewer workers or a coarser grid.", 1)
    except OSError as error:
        return _failed(f"{error.strerror}: {os.fspath(error.filename)}" if error.filename else str(error), 1)


def _collect_less_garbage() -> None:
    """For a process of our own. Searching the libraries' objects, early and at exit, is a tenth of a short run."""
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)


def _let_queues_close() -> None:
    """The stopped workers' queue is freed by a daemon thread. If exit cuts that short, joblib warns of a leak."""
    for thread in threading.enumerate():
        if thread.name == "QueueFeederThread":
            thread.join(timeout=1)


def _failed(message: str, status: int) -> int:
    print("npsaci: error:", *message.split(), file=sys.stderr)
    return status
