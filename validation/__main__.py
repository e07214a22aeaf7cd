"""`python -m validation`: the studies, the cholera analysis and the benchmarks."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import click
import pandas as pd

from npsaci_r.learners.r.environment import r_environment
from npsaci_r.messages import NpsaciError
from validation import authors, cholera, field, figures, network, pages, public, runner, summary
from validation.benchmarks import CASES, run_benchmarks
from validation.generated.command import generated
from validation.studies import STUDIES

_WORK = Path(__file__).parent / "runs"
_out = click.option("--out", type=Path, default=pages.RESULTS, help="Default: validation/results.")
_work = click.option("--work", type=Path, default=_WORK, help="Finished data sets. Default: validation/runs.")
_jobs = click.option("--jobs", type=int, default=-1, help="Worker processes. Default: one a core.")
_cache = click.option("--cache", type=Path, help="A folder that keeps the fitted models.")


@click.group(context_settings={"show_default": False})
def validation() -> None:
    """Hold npsaci_r against the paper and the authors' code."""


validation.add_command(generated)


@validation.command()
@click.argument("names", nargs=-1, type=click.Choice(list(STUDIES)))
@click.option("--datasets", type=click.IntRange(2), help="Default: the study's own number.")
@click.option("--seed", type=int, help="Default: the study's own seed.")
@_out
@_work
@_jobs
@_cache
def study(names: tuple[str, ...], datasets: int | None, seed: int | None, **options: Any) -> None:
    """Run the named simulation studies, or all of them. A stopped run resumes."""
    for name in names or STUDIES:
        _study(name, datasets or STUDIES[name].datasets, STUDIES[name].seed if seed is None else seed, **options)


def _study(
    name: str, datasets: int, seed: int, out: Path, work: Path, jobs: int, cache: Path | None, **precision: int
) -> pd.DataFrame:
    if name == "paper-auto":
        r_environment().require(["dbarts", "randomForestSRC"])  # or "auto" would be the native learners
    records = runner.run_study(name, datasets, work, jobs, seed, cache)
    if STUDIES[name].of_tests:
        table = shown = summary.rejection_rates(records)
    else:
        truth = pd.concat(runner.true_values(name, each, work, **precision) for each in STUDIES[name].scenarios)
        table = summary.summarise(STUDIES[name], records, truth)
        shown = pages.headlines(table)
        if STUDIES[name].is_paired:
            _write(summary.paired(STUDIES[name], records, truth), out / f"{name}-paired.csv")
    _write(table, out / f"{name}.csv", shown)
    figures.study_figure(STUDIES[name].title, table).savefig(out / f"{name}.png", dpi=110)
    for error, count in summary.failures(records).items():
        click.echo(f"{count} fits failed: {error}")
    return table


def _write(table: pd.DataFrame, path: Path, shown: pd.DataFrame | None = None) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False, float_format="%.6g")
    click.echo(f"\n{path.name}\n{(table if shown is None else shown).to_string(index=False)}")


@validation.command("field")
@click.argument("names", nargs=-1, type=click.Choice(list(field.STUDIES)))
@click.option("--datasets", type=click.IntRange(2), help="Default: the study's own number.")
@click.option("--seed", type=int, default=field.SEED)
@click.option("--only", default="", help="Only the scenarios whose names hold this text.")
@_out
@_work
@_jobs
def field_study(
    names: tuple[str, ...], datasets: int | None, seed: int, only: str, out: Path, work: Path, jobs: int
) -> None:
    """Run the named studies of few clusters, few events, missing values and so on, or all. A stopped run resumes."""
    for name in names or field.STUDIES:
        _write(field.run(name, datasets or field.STUDIES[name][1], seed, work, jobs, only), out / f"field-{name}.csv")


@validation.command()
@_out
@_work
def truths(out: Path, work: Path) -> None:
    """Compute the simulation's true values, beside the 72 published ones."""
    truth = runner.true_values("paper-native", STUDIES["paper-native"].scenarios[0], work)
    table = summary.truths_beside_paper(truth)
    _write(table, out / "truths.csv")
    if (gap := table["gap"].abs().max()) > 0.2:
        raise click.ClickException(f"A true value differs from the published one by {gap / 100:.4f}.")


@validation.command("authors")
@_out
def against_authors(out: Path) -> None:
    """Compare the literal estimator and nps.estimator with the tables of the authors' R code."""
    _write(authors.comparison(), out / "authors.csv")


@validation.command("public")
@click.argument("folder", type=Path, envvar="NPSACI_PUBLIC_DATA")
@_out
def against_real_data(folder: Path, out: Path) -> None:
    """Compare with model-free figures on real data. FOLDER holds the files that public.py names."""
    _write(public.comparison(folder), out / "public.csv")


@validation.command("network")
@click.argument("folder", type=Path)
@_out
def against_a_real_network(folder: Path, out: Path) -> None:
    """Compare with plain regressions on a network of friends. FOLDER holds the files that network.py names."""
    _write(network.comparison(folder), out / "network.csv")


@validation.command()
@_jobs
def quick(jobs: int) -> None:
    """Run every study that needs no R on two data sets, and fail on a failed fit or a wild estimate."""
    with tempfile.TemporaryDirectory() as scratch:
        for name in (name for name, each in STUDIES.items() if not each.needs_r):
            table = _study(name, 2, 1, Path(scratch), Path(scratch), jobs, None, people=20_000)
            wild = "bias" in table and (table["bias"].abs() / table["ase"]).median() > 2
            if table["failed"].any() or wild:
                raise click.ClickException(f"The study {name} went wrong; see its table above.")
        for name in field.STUDIES.keys() - {"outbreaks"}:  # whose true values take long
            table = field.run(name, 2, 1, Path(scratch), jobs, "12" * (name == "small-trials"))
            if "coverage" in table and len(table) > 5 and table["coverage"].mean() < 60:
                raise click.ClickException(f"The study {name} went wrong:\n{table}")


@validation.command("cholera")
@click.argument("file", type=Path, required=False)
@click.option("--learners", type=click.Choice(["auto", "r", "native"]), default="auto")
@click.option("--splits", type=click.IntRange(1), default=15)
@click.option("--seed", type=int, default=1)
@click.option("--saved", type=Path, help="Draw this saved result of the analysis instead of running it again.")
@click.option("--out", type=Path, default=_WORK / "cholera", help="Default: validation/runs/cholera.")
@_jobs
@_cache
def cholera_analysis(**options: Any) -> None:
    """Run the paper's cholera analysis on FILE (id, Y, D, A, age, dist.river), or on the synthetic cohort."""
    click.echo(cholera.run(**options))


@validation.command()
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--keep", type=Path, help="A folder in which the cholera cases save their results.")
@click.option("--alone", is_flag=True, help="Do not run the release beside this checkout.")
@click.option("--release", type=Path, help="A checkout of the release. Default: it is unpacked from git.")
@click.option("--work", hidden=True, expose_value=False)  # released, and so still accepted
@_out
def benchmark(names: tuple[str, ...], keep: Path | None, alone: bool, release: Path | None, out: Path) -> None:
    """Measure CPU time and memory beside the release's, for the named cases or all of them."""
    table = run_benchmarks(names or list(CASES), out / "benchmarks.csv", keep, alone, release)
    click.echo(table.to_string(index=False))


@validation.command("pages")
def refresh_pages() -> None:
    """Rewrite the tables of the docs from validation/results."""
    for page in pages.PAGES:
        page.write_text(pages.refreshed(page), encoding="utf-8")


if __name__ == "__main__":
    try:
        validation()
    except NpsaciError as error:
        sys.exit(f"Error: {error}")
