"""The docs' views of the benchmarks' results."""

import pandas as pd

_CPU, _MEMORY, _STAGE = "CPU s", "peak memory, GB", "stage: "
# A study's description and learners, and the case and the start of the measures that time it.
_STUDIES = [
    ("400 households, 3,000 people; 31 alphas, 12 times", "native", "features", "the demo's analysis, "),
    ("A trial of 40 clusters; 2 times", "none", "small-trial", ""),
    ("The paper's simulation: 200 clusters, 15 covariates, 2 folds", "native", "simulation-native", ""),
    ("", "with R", "simulation-auto", ""),
    (
        "Cholera: 5,625 clusters, 112,154 people; 172 policy values, 50 times",
        "native",
        "tenfold",
        "the cohort itself, ",
    ),
    ("Cholera, 15 splits", "native", "cholera-native-15", ""),
    ("Cholera, 15 splits", "with R", "cholera-auto-15", ""),
    ("Cholera with ten times the clusters", "native", "tenfold", ""),
    ("50 towns of 2,000 people, 15 covariates; 31 alphas, 2 times", "native", "towns", ""),
    ("The towns, with 50 times", "native", "towns-50-times", ""),
    ("The towns, with 51 bounds of TPB", "native", "towns-tpb", ""),
    ("The towns, with 10 named peers for each person", "native", "towns-peers", "10 peers each, "),
    ("A million start-stop rows: 200,000 people in 10,000 clusters; 3 alphas", "native", "start-stop", ""),
]


def _figure(value: float) -> str:
    return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def in_brief(results: pd.DataFrame) -> pd.DataFrame:
    values = results.set_index(["case", "measure"])["value"]
    rows = [
        (study, learners, *(_figure(values.get((case, start + measure))) for measure in (_CPU, _MEMORY)))
        for study, learners, case, start in _STUDIES
        if (case, start + _CPU) in values
    ]
    return pd.DataFrame(rows, columns=["study", "learners", "CPU seconds", "memory, GB"])


def in_full(results: pd.DataFrame) -> pd.DataFrame:
    table = results[~results["measure"].str.startswith(_STAGE)].assign(ratio=results["value"] / results["release"])
    return table.assign(**{name: table[name].map(_figure) for name in ("value", "release", "ratio")})


def of_choices(results: pd.DataFrame) -> pd.DataFrame:
    return in_full(results[results["case"].isin(["features", "sensitivity", "from-r"])])[["measure", "value"]]


def stages(results: pd.DataFrame) -> pd.DataFrame:
    table = results[results["measure"].str.startswith(_STAGE)].assign(stage=results["measure"].str.removeprefix(_STAGE))
    shares = table.pivot_table("value", "case", "stage", sort=False)
    return shares.map(lambda share: "" if pd.isna(share) else f"{share:.0f}").reset_index()
