"""The docs' views of the benchmarks' results."""

import pandas as pd

_CPU, _MEMORY, _STAGE = "CPU s", "peak memory, GB", "stage: "
# A study's description and learners, and the case and the start of the measures that time it.
_STUDIES = [
    ("The README's example: 400 households, 3,000 people; 3 alphas", "native", "readme-one-split", ""),
    ('The same with `splits="auto"`, which takes 10', "native", "readme", ""),
    ("", "with R", "readme-with-r", ""),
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
_FIRST = "first call in a process, CPU s"
_TARGETS = [
    ('The README\'s example, `splits="auto"`: CPU s', "readme", _CPU, "0.35"),
    ("The same in a process's first call", "readme", _FIRST, ""),
    ("With one split", "readme-one-split", _CPU, "0.6"),
    ("The same in a process's first call", "readme-one-split", _FIRST, ""),
    ('With R, `splits="auto"`, in a first call', "readme-with-r", _CPU, "0.5"),
    ("Cholera, native, 15 splits: CPU s", "cholera-native-15", _CPU, "0.8"),
    ("Its memory, GB", "cholera-native-15", _MEMORY, "2 GB"),
]
_OTHER_TOOLS = {"inferference": "inferference's `vaccinesim`", "cox": "the README's example"}


def _figure(value: float) -> str:
    return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _latest(results: pd.DataFrame) -> pd.Series:
    """Each figure as text, by its case and measure. One that only the release has is marked with a dagger."""
    rows = results.set_index(["case", "measure"])
    return rows["value"].map(_figure).where(rows["value"].notna(), rows["release"].map(_figure) + " †")


def in_brief(results: pd.DataFrame) -> pd.DataFrame:
    figures = _latest(results)
    rows = [
        (study, learners, *(figures.get((case, start + measure), "") for measure in (_CPU, _MEMORY)))
        for study, learners, case, start in _STUDIES
        if (case, start + _CPU) in figures
    ]
    return pd.DataFrame(rows, columns=["study", "learners", "CPU seconds", "memory, GB"])


def against_the_release(results: pd.DataFrame) -> pd.DataFrame:
    """The cases that have a target for their ratio to the release."""
    table = in_full(results).set_index(["case", "measure"])
    rows = [(label, *table.loc[(case, measure)], target) for label, case, measure, target in _TARGETS]
    return pd.DataFrame(rows, columns=["", "now", "0bf4636", "ratio", "target"])


def other_tools(results: pd.DataFrame) -> pd.DataFrame:
    table = in_full(results[results["case"].isin(_OTHER_TOOLS)])
    columns = {"data": table["case"].map(_OTHER_TOOLS), "tool": table["measure"].str.removesuffix(f", {_CPU}")}
    return pd.DataFrame(columns | {"CPU seconds": table["value"]})


def in_full(results: pd.DataFrame) -> pd.DataFrame:
    table = results[~results["measure"].str.startswith(_STAGE)].assign(ratio=results["value"] / results["release"])
    return table.assign(**{name: table[name].map(_figure) for name in ("value", "release", "ratio")})


def of_choices(results: pd.DataFrame) -> pd.DataFrame:
    figures = _latest(results[results["case"].isin(["features", "sensitivity", "from-r"])])
    return figures.rename("value").reset_index()[["measure", "value"]]


def stages(results: pd.DataFrame) -> pd.DataFrame:
    table = results[results["measure"].str.startswith(_STAGE)].assign(stage=results["measure"].str.removeprefix(_STAGE))
    shares = table.pivot_table("value", "case", "stage", sort=False)
    return shares.map(lambda share: "" if pd.isna(share) else f"{share:.0f}").reset_index()
