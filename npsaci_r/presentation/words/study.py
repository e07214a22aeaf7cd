"""The study and the analysis, as labelled lines."""

import re

from npsaci_r.data.description import opening_lines
from npsaci_r.presentation.words.labels import relabelled
from npsaci_r.presentation.words.numbers import counted, joined
from npsaci_r.presentation.words.terms import PolicyTerms, design_of
from npsaci_r.results.settings import Settings

BANDS = {"theta": "policy values", "tau": "times", "both": "policy values and times"}
_DESIGNS = {
    "Bernoulli": "a trial that randomised each person independently, with a known probability",
    "Blocked": "a trial that randomised a fixed number of people in each cluster",
    "ClusterRandomized": "a cluster-randomised trial",
    "TwoStage": "a two-stage trial that randomised clusters to arms, and then people to treatment",
}
_LEARNERS = {
    "native ensemble": "ensemble of logistic regressions and boosted trees",
    "native stack": "stack of classifiers",
    "native response stack": "stack of an additive model and a random forest",
    "stack of native hazard regression and native survival forest": "stack of a hazard regression and a forest",
    "dbarts::dbarts": "Bayesian additive regression trees, from dbarts",
    "dbarts::dbarts on an offset": "logistic ensemble with Bayesian additive regression trees, from dbarts",
    "randomForestSRC::rfsrc": "random forest, from randomForestSRC",
    "survival::coxph": "Cox regression",
    "lme4::glmer": "logistic mixed model",
    "stats::glm": "generalised linear model",
}


def title(settings: Settings) -> str:
    method = {"ipcw": "parametric IPCW", "small trial": "regression for few clusters"}.get(
        settings.method, "cross-fitting"
    )
    return f"Causal {'' if settings.response else 'survival '}analysis with clustered interference ({method})"


def what_was_read(settings: Settings) -> dict[str, str]:
    data = settings.data
    return opening_lines(settings.reading) or {
        "People": f"{data['people']:,} in {data['clusters']:,} clusters of size {data['smallest_cluster']:,} to "
        f"{data['largest_cluster']:,}; {data['treated']:,} treated, {data['events']:,} events",
        "Covariates": ", ".join(covariates(settings)) or "none",
    }


def overview(settings: Settings) -> dict[str, str]:
    lines = what_was_read(settings)
    lines["Design"] = design(settings).split(" ", 1)[1] if settings.design else "not randomised, or not stated"
    if strata := (settings.reading or {}).get("strata"):
        lines["Design"] += f", within {strata['count']:,} strata ({strata['column']})"
    if names := arms(settings):
        lines["Arms"] = ", ".join(names)
    lines["Average"] = average(settings)
    if settings.trial:
        lines["Estimator"] = f"regression of the clusters' means, with the CR2 variance{degrees(settings)}"
    else:
        lines["Learners"] = "; ".join(f"{roles}: {name}" for roles, name in learners(settings).items())
        lines["Fitting"] = "; ".join([*_fitting(settings), f"seed {settings.seed}"])
    if settings.trial or settings.features:
        lines["Adjusted for"] = adjustment(settings)
    if pooling := settings.pooling:
        largest = pooling["largest_missing_information"]
        lines["Imputations"] = f"{pooling['imputations']}, pooled by Rubin's rules; the counts above are of the first"
        lines["Imputations"] += (
            "" if largest is None else f"; the fraction of missing information is at most {largest:.2f}"
        )
    return {label: relabelled(text, settings) for label, text in lines.items()}


def degrees(settings: Settings) -> str:
    if not settings.small_sample or not (ends := (settings.trial or {}).get("degrees")):
        return ""
    return f" and {' to '.join(dict.fromkeys(f'{end:.3g}' for end in ends))} degrees of freedom"


def learners(settings: Settings) -> dict[str, str]:
    """Each learner's name, under the roles that share it."""
    roles: dict[str, list[str]] = {}
    for role, learner in settings.learners.items():
        roles.setdefault(learner_in_words(learner["name"]), []).append(
            "missing outcomes" if role == "missing" else role
        )
    return {joined(own): name for name, own in roles.items()}


def learner_in_words(name: str) -> str:
    return _LEARNERS.get(name) or re.sub(r"native |::\w+", "", name)


def _fitting(settings: Settings) -> list[str]:
    if settings.method == "ipcw":
        return ["all the data at once"]
    return [
        f"{settings.folds} folds, {counted(settings.splits, 'split')}",
        f"{'bounded' if settings.bounded else 'unbounded'} {settings.weights} weights",
        f"{settings.subsample} allocations a cluster" if settings.subsample else "exact sum",
    ]


def design(settings: Settings) -> str:
    return _DESIGNS.get(design_of(settings), "a randomised trial") if settings.design else ""


def arms(settings: Settings) -> list[str]:
    return max((PolicyTerms(settings, name).arm_shares for name in settings.policies), key=len)


def average(settings: Settings) -> str:
    weight = settings.sample_weight
    if settings.average == "people":
        return f"over people, weighted by {weight}" if weight else "over people, who all count alike"
    return "over clusters, " + (f"with each person's share weighted by {weight}" if weight else "which all count alike")


def covariates(settings: Settings) -> list[str]:
    return list(dict.fromkeys(name for names in settings.covariates.values() for name in names))


def bands(settings: Settings) -> str:
    if settings.response:
        return "single estimates" if settings.bands == "tau" else BANDS["theta"]
    return BANDS[settings.bands]


def adjustment(settings: Settings) -> str:
    """All that each fitted model saw, besides the exposure."""
    if trial := settings.trial:
        used = [f"{joined(trial[kind])} ({kind} clusters)" for kind in ("within", "between") if trial[kind]]
        used += ["the strata"] * ("strata" in (settings.reading or {}))
        own = [name for role in ("event", "censoring") for name in settings.covariates[role]]
        if own and (not settings.response or "unobserved" in (settings.reading or {})):
            used.append(
                f"{joined(dict.fromkeys(own))} (for {'missing outcomes' if settings.response else 'censoring'})"
            )
        unused = (
            f"; not {joined(trial['unused'])}, which did not improve prediction enough for so few clusters"
            if trial["unused"]
            else ""
        )
        return "; ".join(used or ["no covariates"]) + unused
    by_role = settings.features or {
        role: settings.covariates.get(role, settings.covariates["event"]) for role in settings.learners
    }
    roles: dict[str, list[str]] = {}
    for role, names in by_role.items():
        roles.setdefault(joined(names or ["no covariates"]), []).append(role)
    return "; ".join(names + f" ({joined(own)})" * (len(roles) > 1) for names, own in roles.items())
