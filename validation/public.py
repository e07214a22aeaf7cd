"""Real trials beside their model-free figures. The data are other people's, and are not part of the project."""

import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import npsaci_r as nps
from npsaci_r.arrays import Array
from npsaci_r.data.kaplan_meier import step_values
from npsaci_r.inference import estimands
from npsaci_r.learners.r.environment import find_rscript

_SPLITS = 15
_RESAMPLES = 500
_FROM_R = """library(survival)
people <- rhDNase[!duplicated(rhDNase$id), ]
first <- with(subset(rhDNase, ivstart > 0), tapply(ivstart, id, min))[as.character(people$id)]
days <- pmin(first, as.numeric(people$end.dt - people$entry.dt), na.rm = TRUE)
write.csv(data.frame(id = people$inst, Y = days, D = !is.na(first), A = people$trt), "rhDNase.csv")
write.csv(with(retinopathy, data.frame(id, Y = futime, D = status, A = trt)), "retinopathy.csv")
write.csv(with(cgd, data.frame(id = center, person = id, from = tstart, Y = tstop, D = status, A = treat != "placebo")),
          "cgd.csv")
set.seed(1)
mgus <- with(mgus2, data.frame(Y = ifelse(pstat == 1, ptime, futime), D = ifelse(pstat == 1, 1, 2 * death)))
write.csv(cbind(mgus, id = sample(rep_len(1:346, nrow(mgus))), A = rbinom(nrow(mgus), 1, 0.5)), "mgus2.csv")
incidence <- summary(survfit(Surv(Y, factor(D)) ~ 1, mgus), times = c(120, 240))
write.csv(data.frame(tau = incidence$time, est = incidence$pstate[, 2], se = incidence$std.err[, 2]), "survfit.csv")
"""

Row = dict[str, Any]


def comparison(folder: Path) -> pd.DataFrame:
    """`folder` holds rsby, voters, gambia, worms, awards, pneumovac, kiddivax and wash as CSV. R has the rest."""
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([str(find_rscript()), "-e", _FROM_R], cwd=scratch, check=True)
        in_r = {path.stem: pd.read_csv(path) for path in Path(scratch).iterdir()}
    rsby = pd.read_csv(folder / "rsby.csv").rename(columns={"village": "id", "assigned": "A", "spending": "Y"})
    voters = pd.read_csv(folder / "voters.csv").rename(columns={"family": "id", "treated": "A", "voted02p": "Y"})
    effects = [("de", 0), ("de", 1), ("se_0", 1), ("se_1", 1)]
    arms = [("mu_1", 0), ("mu_0", 0), ("de", 0)]
    rows = [
        *_trial("RSBY", rsby, "clusters", effects),
        *_trial("RSBY", rsby, "people", effects),
        *_trial("voters", voters, "clusters", [("se_0", 1)]),
        *_trial("rhDNase", in_r["rhDNase"], "clusters", arms, tau=160),
        *_trial("rhDNase", in_r["rhDNase"], "people", arms, tau=160),
        *_trial("retinopathy", in_r["retinopathy"], "clusters", arms, tau=48),
        *_repeated_infections(in_r["cgd"]),
        *_average_hazards(in_r["retinopathy"]),
        *_compliers(rsby),
        *_few_clusters(folder),
        *_wash(pd.read_csv(folder / "wash.csv")),
        *_incidence(in_r["mgus2"], in_r["survfit"]),
        *_gambia(pd.read_csv(folder / "gambia.csv")),
        *_gambia_trend(pd.read_csv(folder / "gambia.csv")),
    ]
    table = pd.DataFrame(rows)
    return table.assign(gap=(table["est"] - table["plain"]) / table["se"])


def _fit(data: pd.DataFrame, **options: Any) -> pd.DataFrame:
    return _result(data, **options).table


def _result(data: pd.DataFrame, **options: Any) -> nps.Result:
    usual: dict[str, Any] = {
        "cluster": "id",
        "treatment": "A",
        "learners": "native",
        "splits": _SPLITS,
        "seed": 1,
        "progress": False,
    }
    return nps.estimate(data, **usual | options)


def _trial(
    name: str, data: pd.DataFrame, average: str, wanted: list[tuple[str, int]], tau: float | None = None
) -> Iterator[Row]:
    """`wanted` holds estimands and arms' positions. With a `tau`, the trial is blocked and has an event time."""
    outcome = {"time": "Y", "event": "D", "outcome": nps.Risk(tau)} if tau else {"response": "Y"}
    table = _fit(data, design=nps.Blocked() if tau else nps.TwoStage("arm"), average=average, **outcome)

    # Each cluster's treated, and its untreated, stand for the whole cluster. rhDNase's published figure for people
    # is the unweighted curve.
    size = data.groupby("id")["A"].transform("size") if average == "people" else 1
    weight = (
        np.ones(len(data)) if tau and average == "people" else size / data.groupby(["id", "A"])["A"].transform("size")
    )
    arm = np.zeros(len(data)) if tau else data["arm"].to_numpy()

    def plain(repeats: Array) -> Array:
        means = np.full((len(np.unique(arm)), 3, 1), np.nan)
        for position, value in enumerate(np.unique(arm)):
            for own in np.unique(data["A"][arm == value]):
                inside = ((arm == value) & (data["A"] == own)).to_numpy()
                means[position, 2 - own] = _plain_mean(data[inside], np.asarray(weight * repeats)[inside], tau)
        return np.array([estimands.estimand(means, estimand, 0)[position, 0] for estimand, position in wanted])

    for (estimand, position), figure, error in zip(wanted, *_with_errors(plain, data["id"]), strict=True):
        row = table[table["estimand"] == estimand].iloc[position]
        label = estimand if tau else f"{estimand} at {row['theta']:g}"
        yield _row(name, average, label, row, figure, error)


def _plain_mean(people: pd.DataFrame, weight: Array, tau: float | None) -> float:
    """A weighted mean, or one less a weighted Kaplan-Meier curve."""
    if tau is None:
        return float(np.average(people["Y"], weights=weight))
    return float(1 - step_values(*_kaplan_meier(people, weight), np.array([tau]))[0])


def _kaplan_meier(people: pd.DataFrame, weight: Array) -> tuple[Array, Array]:
    times, step = np.unique(people["Y"], return_inverse=True)
    at_risk = np.bincount(step, weight)[::-1].cumsum()[::-1]
    return times, np.cumprod(1 - np.bincount(step, weight * people["D"]) / np.maximum(at_risk, 1e-300))


def _with_errors(statistic: Callable[[Array], Array], cluster: pd.Series) -> tuple[Array, Array]:
    """A statistic of how often each row is drawn, and its standard error from resampling clusters."""
    codes, labels = pd.factorize(cluster)
    draws = np.random.default_rng(1).multinomial(len(labels), np.full(len(labels), 1 / len(labels)), _RESAMPLES)
    return statistic(np.ones(len(codes))), np.std([statistic(each[codes]) for each in draws], axis=0, ddof=1)


def _row(name: str, average: str, estimand: str, ours: Any, plain: float, error: float) -> Row:
    labels = {"data": name, "average": average, "estimand": estimand}
    return labels | {"est": ours["est"], "se": ours["se"], "plain": plain, "plain_se": error}


def _repeated_infections(cgd: pd.DataFrame) -> Iterator[Row]:
    """Each arm's infections over its years at risk, and their ratio."""
    cgd = cgd.assign(**{name: cgd[name] / 365.25 for name in ("from", "Y")})
    options: dict[str, Any] = {"start": "from", "time": "Y", "event": "D", "person": "person", "average": "people"}
    result = _result(cgd, design=nps.Bernoulli(0.5), **options)

    def plain(repeats: Array) -> Array:
        untreated, treated = np.bincount(cgd["A"], repeats * cgd["D"]) / np.bincount(
            cgd["A"], repeats * (cgd["Y"] - cgd["from"])
        )
        return np.array([treated, untreated, np.log(treated / untreated)])

    table = result.table.set_index("estimand")
    ratio = result.effects("ratio").set_index("estimand").loc["de"]
    ours = {
        "mu_1, rate a year": table.loc["mu_1"],
        "mu_0, rate a year": table.loc["mu_0"],
        "de, log rate ratio": {"est": np.log(ratio["est"]), "se": ratio["se"]},
    }
    for (label, row), figure, error in zip(ours.items(), *_with_errors(plain, cgd["id"]), strict=True):
        yield _row("cgd", "people", label, row, figure, error)


def _average_hazards(eyes: pd.DataFrame) -> Iterator[Row]:
    """Kaplan-Meier's risk by 4 years over its restricted mean, with and without treatment."""
    eyes = eyes.assign(Y=eyes["Y"] / 12)
    table = _fit(eyes, design=nps.Blocked(), time="Y", event="D", outcome=nps.Rate(4)).set_index("estimand")

    def average_hazard(people: pd.DataFrame, weight: Array) -> float:
        times, survival = _kaplan_meier(people, weight)
        restricted_mean = np.diff(np.minimum([0, *times, 4], 4)) @ np.append(1, survival)
        return _plain_mean(people, weight, 4) / restricted_mean

    def plain(repeats: Array) -> Array:
        return np.array([average_hazard(eyes[eyes["A"] == own], repeats[eyes["A"] == own]) for own in (1, 0)])

    for name, figure, error in zip(("mu_1", "mu_0"), *_with_errors(plain, eyes["id"]), strict=True):
        yield _row("retinopathy", "clusters", f"{name}, rate a year", table.loc[name], figure, error)


def _compliers(rsby: pd.DataFrame) -> Iterator[Row]:
    """The ratio of the mean differences within villages, of spending and of enrolment."""
    options: dict[str, Any] = {"uptake": "enrolled", "design": nps.TwoStage("arm"), "response": "Y"}
    for _, ours in _result(rsby, **options).complier_effects().iterrows():
        means = rsby[np.isclose(rsby["arm"], ours["theta"], atol=0.1)].groupby(["A", "id"])[["Y", "enrolled"]].mean()
        gaps = (means.loc[1] - means.loc[0]).dropna()
        ratio = gaps["Y"].mean() / gaps["enrolled"].mean()
        error = (gaps["Y"] - ratio * gaps["enrolled"]).sem() / gaps["enrolled"].mean()
        yield _row("RSBY", "clusters", f"complier de at {ours['theta']:g}", ours, ratio, error)


def _few_clusters(folder: Path) -> Iterator[Row]:
    """The difference of the arms' means of cluster means, with Welch's error; or the strata's mean difference."""
    trials = {
        "worms": ("school", "group1", "infected"),
        "awards": ("school", "treated", "bagrut"),
        "pneumovac": ("area", "vaccine", "episodes"),
        "kiddivax": ("household", "vaccinated", "seroA"),
    }
    for name, columns in trials.items():
        data = pd.read_csv(folder / f"{name}.csv").rename(columns=dict(zip(columns, ("id", "A", "Y"), strict=True)))
        data = data.assign(can=data.get("role", "child") == "child", assigned=data.groupby("id")["A"].transform("max"))
        design = nps.ClusterRandomized("pair" if name == "awards" else None)
        table = _fit(data, response="Y", design=design, missing="drop", eligible="can" if name == "kiddivax" else None)
        for can, rows in data.dropna(subset="Y").groupby("can"):
            means = rows.groupby(["assigned", *["pair"] * (name == "awards"), "id"])["Y"].mean()
            plain, error = means[1].mean() - means[0].mean(), np.hypot(means[1].sem(), means[0].sem())
            if name == "awards":
                gaps = means[1].groupby("pair").mean() - means[0].groupby("pair").mean()
                plain, error = gaps.mean(), gaps.sem()
            own = table[table["among"] == ("eligible" if can else "ineligible")] if "among" in table else table
            label = f"oe in {'children' if can else 'contacts'}" if "among" in table else "oe"
            yield _row(name, "clusters", label, own.query("estimand == 'oe'").iloc[-1], plain, error)


def _wash(data: pd.DataFrame) -> Iterator[Row]:
    """Each arm's difference from the control, and one interaction, beside their means over the blocks."""
    design = nps.ClusterRandomized("block", arm="arm", control="Control")
    result = nps.estimate(data, cluster="cluster", response="laz", design=design, missing="drop", seed=1)
    by_block = data.groupby(["block", "arm", "cluster"])["laz"].mean().groupby(["block", "arm"]).mean().unstack()
    for _, ours in result.table.query("estimand == 'oe' and arm != 'Control'").iterrows():
        differences = by_block[ours["arm"]] - by_block["Control"]
        yield _row("WASH Benefits", "clusters", f"oe of {ours['arm']}", ours, differences.mean(), differences.sem())
    weights = {"Nutrition + WSH": 1, "Nutrition": -1, "WSH": -1, "Control": 1}
    interactions = by_block[list(weights)] @ list(weights.values())
    ours = result.contrast(weights).iloc[0]
    yield _row("WASH Benefits", "clusters", "Nutrition by WSH", ours, interactions.mean(), interactions.sem())


def _incidence(data: pd.DataFrame, survfit: pd.DataFrame) -> Iterator[Row]:
    question = {"design": nps.Bernoulli(0.5), "policy": nps.TypeB(0.5), "outcome": nps.Risk(survfit["tau"])}
    table = _fit(data, time="Y", event="D", competing_values=[2], **question).query("estimand == 'mu'")
    for (_, ours), theirs in zip(table.iterrows(), survfit.itertuples(), strict=True):
        yield _row("mgus2", "clusters", f"mu by month {theirs.tau:g}", ours, theirs.est, theirs.se)


def _gambia_trend(data: pd.DataFrame) -> Iterator[Row]:
    """TargetCoverage's trends, beside least squares on one's own net, the village's share with nets and covariates."""
    data = data.rename(columns={"village": "id", "netuse": "A", "pos": "Y"})
    covariates = ["age", "green", "phc"]
    policy = nps.TargetCoverage(np.arange(13, 20) / 20)
    trend = _result(data, response="Y", covariates=covariates, policy=policy, average="people").trend()
    tens_of_points = 10 * data.groupby("id")["A"].transform("mean")
    terms = np.column_stack([data["A"], tens_of_points, np.ones(len(data)), data[covariates]])

    def coefficients(repeats: Array) -> Array:
        weighted = terms.T * repeats
        return np.linalg.solve(weighted @ terms, weighted @ data["Y"].to_numpy())

    figures, errors = _with_errors(coefficients, data["id"])
    for position, (estimand, label) in enumerate({"de": "average de", "se_1": "trend of se_1"}.items()):
        ours = trend[trend["estimand"] == estimand].iloc[0]
        yield _row("gambia", "people", f"{label}, against a regression", ours, figures[position], errors[position])


def _gambia(data: pd.DataFrame) -> Iterator[Row]:
    """The direct effect in the world as it is, beside the crude difference and the same within villages."""
    data = data.rename(columns={"village": "id", "netuse": "A", "pos": "Y"})
    table = _fit(data, response="Y", covariates=["age", "green", "phc"], policy=nps.TPB(0), average="people")
    ours = table.query("estimand == 'de'").iloc[0]
    centred = {
        "the crude difference": data["A"] - data["A"].mean(),
        "the difference within villages": data["A"] - data.groupby("id")["A"].transform("mean"),
    }
    for label, contrast in centred.items():

        def slope(repeats: Array, contrast: pd.Series = contrast) -> Array:
            contrast = contrast - np.average(contrast, weights=repeats)
            return np.array([(repeats * contrast) @ data["Y"] / ((repeats * contrast) @ contrast)])

        figure, error = _with_errors(slope, data["id"])
        yield _row("gambia", "people", f"de, against {label}", ours, figure[0], error[0])
