"""`npsaci plan`."""

from pathlib import Path
from typing import Any

import click

from npsaci_r.atomic import replacing
from npsaci_r.commands import destinations
from npsaci_r.commands.parsing import column_names, numbers
from npsaci_r.messages import InputError
from npsaci_r.planning.plan import plan_trial
from npsaci_r.results import storage


def plan_from_flags(
    out: Path | None, plot: Path | None, suggest: bool, explain: bool, simulate: int | None, **given: Any
) -> None:
    destinations.check(Path(), [out] if out else [], None, [plot] if plot else [])
    running = {name: given.pop(name) for name in ("seed", "n_jobs")}
    arms: dict[Any, Any] = dict(map(_arm if given["control"] is None else _named_arm, given.pop("arm")))
    given["cluster_size"], given["effects"] = (
        numbers("--cluster-size", given["cluster_size"]),
        column_names(given["effects"], ()) or None,
    )
    if given["allocation"] is not None:
        if len(shares := numbers("--allocation", given["allocation"])) != len(arms):
            raise InputError(f"--allocation needs a share for each of the {len(arms)} arms, in their order.")
        given["allocation"] = dict(zip(arms, shares, strict=True))
    plan = plan_trial(arms, **{name: value for name, value in given.items() if value is not None})
    plan = plan.suggest() if suggest else plan
    click.echo(f"{plan}\n\n{plan.explain()}" if explain else plan)
    if out:
        storage.save(out, plan.table)
    if plot:
        from matplotlib.figure import Figure

        with replacing(plot) as scratch:
            plan._drawn(Figure(layout="constrained"), None).savefig(scratch, format=plot.suffix.lower()[1:], dpi=300)
    if simulate:
        click.echo(
            "\nOn synthetic "
            f"trials:\n{plan.simulate(simulate, **running).to_string(index=False, float_format='{:.3g}'.format)}"
        )


def _arm(text: str) -> tuple[float, Any]:
    share, _, means = text.partition("=")
    try:
        pair = [None if each.strip().upper() in ("", "NA", "NONE") else float(each) for each in means.split(",")]
        return float(share), pair[0] if len(pair) == 1 else pair
    except ValueError:
        raise InputError(
            f"Write --arm SHARE=TREATED,UNTREATED, as in 0.6=0.12,0.21 or 0=0.3, not {text!r}. Named arms need "
            "--control."
        ) from None


def _named_arm(text: str) -> tuple[Any, Any]:
    name, _, mean = text.rpartition("=")
    if not name or len(means := numbers("--arm", mean)) != 1:
        raise InputError(f"With --control, write --arm NAME=MEAN, as in Nets=0.2, not {text!r}.")
    return name, means[0]
