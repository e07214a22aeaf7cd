"""The study and the analysis, as labelled lines."""

from npsaci_r.data.description import opening_lines
from npsaci_r.results.presentation.words.numbers import counted, joined
from npsaci_r.results.presentation.words.terms import PolicyTerms, design_of
from npsaci_r.results.settings import Settings

BANDS = {"theta": "policy values", "tau": "times", "both": "policy values and times"}
_DESIGNS = {
    "Bernoulli": "a trial that randomised each person independently, with a known probability",
    "Blocked": "a trial that randomised a fixed number of people in each cluster",
    "ClusterRandomized": "a cluster-randomised trial",
    "TwoStage": "a two-stage trial that randomised clusters to arms, and then people to treatment",
}


def title(settings: Settings) -> str:
    method = "parametric IPCW" if settings.method == "ipcw" else "cross-fitting"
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
    if names := arms(settings):
        lines["Arms"] = ", ".join(names)
    lines["Average"] = average(settings)
    lines["Learners"] = "; ".join(f"{roles}: {name}" for roles, name in learners(settings).items())
    return lines | {"Fitting": "; ".join([*_fitting(settings), f"seed {settings.seed}"])}


def learners(settings: Settings) -> dict[str, str]:
    """Each learner's name, under the roles that share it."""
    roles: dict[str, list[str]] = {}
    for role, learner in settings.learners.items():
        roles.setdefault(learner["name"], []).append(role)
    return {joined(own): name for name, own in roles.items()}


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
    """Which covariates each fitted model had."""
    by_role = {role: settings.covariates.get(role, settings.covariates["event"]) for role in settings.learners}
    if len({tuple(names) for names in by_role.values()}) == 1:
        return joined(next(iter(by_role.values())) or ["no covariates"])
    return "; ".join(f"{joined(names or ['no covariates'])} ({role})" for role, names in by_role.items())
