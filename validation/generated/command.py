"""`python -m validation generated`: judge a range of seeds, and sum up."""

import contextlib
import dataclasses
import json
import re
from collections import Counter
from pathlib import Path

import click
import matplotlib
import pandas as pd

from validation.generated import features, judge, views
from validation.generated.judge import Verdict
from validation.generated.pooling import pooled
from validation.generated.shrinking import shrink
from validation.generated.study import Choices

_ANSWERS = (judge.RIGHT, judge.NO_INTERVAL, judge.TOLD, judge.REFUSED)


def recorded(path: Path) -> dict[int, Verdict]:
    """Return the verdicts in a file, by seed. A line that a stopped run left unfinished is ignored."""
    verdicts = []
    for line in path.read_text(encoding="utf-8").splitlines() if path.exists() else []:
        with contextlib.suppress(json.JSONDecodeError):
            verdicts.append(Verdict(**json.loads(line)))
    return {verdict.seed: verdict for verdict in verdicts}


def run(seeds: range, path: Path, drawing: str, having: Choices | None = None) -> list[Verdict]:
    """Judge each seed that the file lacks, add its verdict as a line of JSON, and print its failures."""
    verdicts = recorded(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", encoding="utf-8") as file:
        file.write("\n")
        for seed in seeds:
            choices = features.pick(seed, having)
            if seed in verdicts and verdicts[seed].choices == features.departures(choices):
                continue
            verdicts[seed] = verdict = judge.judge(choices, seed, drawing)
            print(json.dumps(dataclasses.asdict(verdict)), file=file, flush=True)
            for kind in verdict.failures:
                click.echo(f"seed {seed}: {kind}: {verdict.faults[kind][0]}")
    return [verdicts[seed] for seed in seeds]


def summary(verdicts: list[Verdict]) -> pd.DataFrame:
    """Return the numbers of studies with each answer and each fault, among the clean, the afflicted and all."""
    kinds = {
        "clean": [verdict for verdict in verdicts if verdict.is_clean],
        "afflicted": [verdict for verdict in verdicts if not verdict.is_clean],
        "all": verdicts,
    }
    lines = []
    for kind, members in kinds.items():
        answers = Counter(verdict.answer for verdict in members)
        faults = Counter(fault for verdict in members for fault in verdict.faults)
        line = {"kind": kind, "studies": len(members)} | {answer: answers[answer] for answer in _ANSWERS}
        line |= {fault.lower(): faults[fault] for fault in (*judge.FAILURES, judge.FALSE_ALARM)}
        line["intervals"] = sum(verdict.intervals for verdict in members)
        line["misses"] = sum(verdict.misses for verdict in members)
        line["figures"] = sum(name.startswith("plot ") for verdict in members for name in verdict.outputs)
        line["reports"] = sum("report" in verdict.outputs for verdict in members)
        line["CPU seconds"] = round(sum(verdict.seconds for verdict in members))
        lines.append(line)
    return pd.DataFrame(lines)


def _signature(verdict: Verdict, kind: str) -> set[str]:
    """Return what tells this failure from others of its kind: the first words of its lines."""
    if kind == judge.SILENT_WRONG:
        return {kind} & verdict.faults.keys()
    return {re.sub(r"[\d,.]+", "", line)[:30] for line in verdict.faults.get(kind, [])}


def _show_smallest(seed: int, drawing: str, having: Choices) -> None:
    verdict = judge.judge(features.pick(seed, having), seed, drawing)
    if not verdict.faults:
        click.echo(f"Seed {seed} has no fault; it is {verdict.answer}.")
    for kind in verdict.faults:
        needed = drawing if kind == judge.CRASH else "none"
        signature = _signature(verdict, kind)

        def fails(choices: Choices, kind: str = kind, needed: str = needed, first: set = signature) -> bool:
            return bool(_signature(judge.judge(choices, seed, needed), kind) & first)

        smallest = shrink(verdict.choices, fails)
        click.echo(f"{kind}: judge({smallest}, seed={seed})")
        click.echo("\n".join(f"    {line}" for line in judge.judge(smallest, seed, needed).faults.get(kind, [])))


@click.command()
@click.option("--first", type=click.IntRange(0), default=0, help="The first seed. Default: 0.")
@click.option("--studies", type=click.IntRange(1), default=200, help="How many seeds to judge. Default: 200.")
@click.option(
    "--drawing",
    type=click.Choice(views.DRAWING),
    default="share",
    help="Of the figures, reports and saved files, make none, a seeded share (the default) or all.",
)
@click.option(
    "--having",
    type=(click.Choice(list(features.FEATURES)), str),
    multiple=True,
    metavar="FEATURE LEVEL",
    help="Give every study this level, as when a feature is new. It may be repeated.",
)
@click.option("--shrink", "seed", type=int, help="Only cut this seed's study down to what makes it fail.")
@click.option(
    "--work",
    type=Path,
    default=Path(__file__).parents[1] / "runs" / "generated.jsonl",
    help="The file of verdicts, from which a stopped run resumes. Default: validation/runs/generated.jsonl.",
)
@click.option("--out", type=Path, help="A folder for the summary, such as validation/results.")
def generated(
    first: int,
    studies: int,
    drawing: str,
    having: tuple[tuple[str, str], ...],
    seed: int | None,
    work: Path,
    out: Path | None,
) -> None:
    """Judge generated studies whose truth is known. The status is 1 if any fails."""
    matplotlib.use("Agg")
    for feature, level in having:
        if level not in (names := [known.name for known in features.FEATURES[feature]]):
            raise click.BadParameter(f"The levels of {feature} are: {'; '.join(names)}.", param_hint="--having")
    if seed is not None:
        _show_smallest(seed, drawing, dict(having))
        return
    verdicts = run(range(first, first + studies), work, drawing, dict(having))
    counts = summary(verdicts).assign(first_seed=first)
    tests = pooled(verdicts)
    click.echo(counts.set_index("kind").T.to_string())
    click.echo(f"\n{tests['fails'].sum()} of {len(tests):,} pooled tests fail. The most doubtful:")
    click.echo(tests.head(10).round(2).to_string(index=False))
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
        counts.to_csv(out / "generated.csv", index=False)
        is_listed = ~tests["cell"].str.contains(" & ") | (tests["excess"] > 2)
        tests[is_listed].to_csv(out / "generated-pooled.csv", index=False, float_format="%.3g")
    failed = sum(bool(verdict.failures) for verdict in verdicts)
    if failed or tests["fails"].any():
        raise click.ClickException(f"{failed} studies and {tests['fails'].sum()} pooled tests fail.")
