"""The docs' tables of results. Each stands between two marker comments, and is made from a file of results.

Errors are rounded up and coverage down, so no rounding is in the package's favour.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from validation.benchmarks import tables as speed
from validation.summary import arm_labels, worse_than_paper

RESULTS = Path(__file__).parent / "results"
_DOCS = sorted((Path(__file__).parents[1] / "docs").rglob("*.md"))
PAGES = [page for page in (*_DOCS, *sorted(RESULTS.glob("*.md"))) if "<!-- table:" in page.read_text(encoding="utf-8")]
_SELDOM = 15  # percent of data sets; a row that is supported in fewer has too few to show its own bias or coverage
_BLOCK = re.compile(r"(<!-- table: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
_ROW = ["policy", "theta", "tau", "estimand"]


def refreshed(page: Path) -> str:
    return _BLOCK.sub(lambda block: block[1] + _markdown(_table(block[2])) + block[3], page.read_text(encoding="utf-8"))


def _table(name: str) -> pd.DataFrame:
    if name in _SPECIAL:
        return _SPECIAL[name]()
    return _field(_results(name)) if name.startswith("field-") else headlines(_results(name))


def _results(name: str) -> pd.DataFrame:
    return pd.read_csv(RESULTS / f"{name}.csv")


def _markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.fillna("").to_numpy()]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)


def _up(value: float, decimals: int = 2) -> str:
    """Away from zero."""
    return f"{np.copysign(np.ceil(abs(value) * 10**decimals - 1e-6), value) / 10**decimals:.{decimals}f}"


def _down(value: float, decimals: int = 1) -> str:
    return f"{np.floor(value * 10**decimals + 1e-6) / 10**decimals:.{decimals}f}"


def headlines(table: pd.DataFrame) -> pd.DataFrame:
    """One line an arm, over its supported rows, with Monte Carlo errors in brackets."""
    table = table.assign(kept=table.get("kept", 100.0))
    lines = []
    for arm, every in table.groupby(arm_labels(table), sort=False):
        line = {"": arm, "data sets": f"{every['datasets'].max():,}", "failed": every["failed"].max()}
        line["rows supported, %"] = _down(every["kept"].mean())
        limited, rows = every[every["kept"] > 0], every[every["kept"] >= _SELDOM]
        if len(rows):
            biased, thin, loose = (
                rows.loc[at] for at in (rows["bias"].abs().idxmax(), rows["cov"].idxmin(), rows["ucov"].idxmin())
            )
            relative = rows.loc[(rows["bias"].abs() / rows["ese"]).idxmax()]
            line |= {
                "largest bias": f"{_up(abs(biased['bias']))} ({_up(biased['bias_mcse'])})",
                "largest bias / ESE": f"{_up(abs(relative['bias']) / relative['ese'])} "
                f"({_up(relative['bias_mcse'] / relative['ese'])})",
                "mean ESE": f"{_up(rows['ese'].mean())} ({_up(rows['ese_mcse'].mean())})",
                "mean ASE": _up(rows["ase"].mean()),
                "mean coverage": _down(np.average(limited["cov"], weights=limited["kept"])),
                "with normal quantiles": _down(np.average(limited["cov_normal"], weights=limited["kept"])),
                "lowest coverage": f"{_down(thin['cov'])} ({_up(thin['cov_mcse'], 1)})",
                "lowest band coverage": f"{_down(loose['ucov'])} ({_up(loose['ucov_mcse'], 1)})",
            }
        lines.append(line)
    return pd.DataFrame(lines)


def _in_brief(names: list[str], bias: str = "largest bias") -> pd.DataFrame:
    """The columns that answer a user's question."""
    table = pd.concat([headlines(_results(name)) for name in names], ignore_index=True)
    return table[["", "rows supported, %", bias, "mean coverage", "lowest coverage"]]


def _field(table: pd.DataFrame) -> pd.DataFrame:
    columns = {name: table[name] for name in ("scenario", "estimand")} | {"data sets": table["datasets"]}
    for name, (heading, written) in _FIELD_COLUMNS.items():
        if name in table:
            columns[heading] = table[name].map(written, na_action="ignore")
    return pd.DataFrame(columns)


def _ranges(groups: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """A line for each group of a field study's rows."""
    lines = []
    for label, rows in groups.items():
        coverage = rows["coverage"]
        line = {"": label, "estimates": coverage.count(), "data sets": f"{rows['datasets'].min():,}"}
        line |= {
            "mean coverage": _down(coverage.mean()),
            "range": f"{_down(coverage.min())} to {_up(coverage.max(), 1)}",
        }
        lines.append(line)
    return pd.DataFrame(lines)


def _small_trials() -> pd.DataFrame:
    table = _results("field-small-trials")
    groups = dict(iter(table.groupby(table["scenario"].str.split(",").str[0] + " clusters", sort=False)))
    worst = {"largest bias / ESE": "bias", "largest width / least squares'": "width"}
    return _ranges(groups).assign(
        **{heading: [_up(rows[name].abs().max()) for rows in groups.values()] for heading, name in worst.items()}
    )


def _arms() -> pd.DataFrame:
    """A line for each kind of trial with named arms. A factorial has a band for its arms, and one for its terms."""
    table = _results("field-arms")
    lines = []
    for scenario, rows in table[table["scenario"].str.contains("an arm")].groupby("scenario", sort=False):
        rates = rows.set_index("estimand")["rate"].dropna()
        coverage = rows["coverage"]
        lines.append(
            {
                "": scenario,
                "trials": f"{rows['datasets'].min():,}",
                "coverage of each effect": f"{coverage.min():.1f} to {coverage.max():.1f}",
                "of all at once": " and ".join(map("{:.1f}".format, rates.filter(like="at once"))),
                "test rejects, %": "".join(map("{:.1f}".format, rates.filter(like="test"))),
            }
        )
    return pd.DataFrame(lines)


def _baseline() -> pd.DataFrame:
    table = _results("field-arms")
    return _field(table[table["scenario"].str.contains("baseline")].dropna(axis=1)).drop(columns="estimand")


def _villages() -> pd.DataFrame:
    """TargetCoverage's means, effects and trends, in each design."""
    table = _results("field-villages")
    table = table[table["estimand"].str.startswith("TargetCoverage") & table["coverage"].notna()]
    groups = dict(iter(table.groupby("scenario", sort=False)))
    largest = [rows.loc[rows["bias"].abs().idxmax()] for rows in groups.values()]
    biases = [f"{_up(abs(row['bias']))} ({_up(row['bias_mcse'])})" for row in largest]
    return _ranges(groups).assign(**{"largest bias / ESE": biases})


def _villages_side_by_side() -> pd.DataFrame:
    """The two policies and the regression, where the regression is right and where it is wrong."""
    table = _results("field-villages").set_index(["scenario", "estimand"])
    lines = []
    for scenario in table.index.unique("scenario"):
        if not scenario.startswith("120") and "threshold" not in scenario:
            continue
        for estimand in ("de", "se_0", "trend of de", "trend of se_0"):
            line = {"villages": scenario, "estimand": estimand}
            for policy in ("TypeB", "TargetCoverage"):
                row = table.loc[scenario, f"{policy}: {estimand}"]
                line[policy] = f"{_down(row['coverage'])}; {_up(row['width'])}"
            lines.append(line | {"regression": f"{_down(row['plain_coverage'])}; 1"})
    return pd.DataFrame(lines)


def _field_in_brief() -> pd.DataFrame:
    return _ranges(
        {
            label: (table := _results(f"field-{name}"))[table["scenario"].str.contains(pattern)]
            for label, name, pattern in _FIELD_GROUPS
        }
    )


def _generated() -> pd.DataFrame:
    """The numbers of studies with each answer and each fault, and their shares of the column."""
    counts = _results("generated").set_index("kind")
    answers = ["right", "no interval", "told", "refused by name", "silent wrong"]
    table = pd.DataFrame({"": ["studies", *answers, "false sentence", "crash", "untold", "false alarm"]})
    for kind, row in counts.iterrows():
        shares = [f"{row[name]:,} ({row[name] / row['studies']:.1%})" for name in table[""][1:]]
        table[kind] = [f"{row['studies']:,}", *shares]
    # Only a clean study can raise a false alarm.
    table.loc[table[""] == "false alarm", ["afflicted", "all"]] = ""
    return table


def _rates_in_brief() -> pd.DataFrame:
    small, cross_fitted = (_results(f"field-{name}") for name in ("rates", "rates-cross-fitted"))
    patterns = {
        "trials of 12 clusters: counts": (small, "count; trial of 12"),
        "trials of 12 clusters: censored times, and start-stop rows": (small, "(?:time|stop); trial of 12"),
        "trials of 40 clusters": (small, "of 40"),
        "trials of 200 clusters": (cross_fitted, "of 200"),
        "a confounded cohort": (cross_fitted, "cohort"),
        "0.4 to 3 expected events in an arm, 20 clusters": (small, "few events"),
        "2 or 3 expected events in an arm, 200 clusters": (cross_fitted, "few events"),
        "contacts, in a trial of 60 households": (small, "contacts"),
        "contacts, in 200 confounded households": (cross_fitted, "contacts"),
    }
    return _ranges({label: rows[rows["scenario"].str.contains(words)] for label, (rows, words) in patterns.items()})


def _network() -> pd.DataFrame:
    table = _results("network").rename(columns={"est": "estimate", "se": "standard error"})
    return table.map(lambda cell: f"{cell:.3f}" if isinstance(cell, float) else cell, na_action="ignore")


def _papers_design() -> pd.DataFrame:
    table = pd.concat([headlines(_results(f"paper-{name}")).tail(1) for name in ("native", "auto", "r")])
    table[""] = ['`"native"`', '`"auto"`, with R', '`"r"`, the paper\'s']
    return table[
        ["", "data sets", "largest bias", "mean ESE", "mean coverage", "lowest coverage", "lowest band coverage"]
    ]


def _public() -> pd.DataFrame:
    table = _results("public")

    def with_error(value: str, error: str) -> list[str]:
        digits = np.where(table[error] > 1, 0, 3)
        return [f"{a:.{n}f} ({b:.{n}f})" for a, b, n in zip(table[value], table[error], digits, strict=True)]

    columns = {"ours (se)": with_error("est", "se"), "plain (se)": with_error("plain", "plain_se")}
    return table[["data", "average", "estimand"]].assign(**columns, **{"gap, in se": table["gap"].abs().map(_up)})


def _beside_paper() -> pd.DataFrame:
    def cell(row: Any) -> str:
        return f"{_up(row.bias)} / {_up(row.ese)} / {_down(row.cov)} / {_down(row.ucov)}"

    native = _results("paper-native")
    in_r = native[_ROW].merge(_at_papers_settings())
    published = [
        f"{r.paper_bias:g} / {r.paper_ese:g} / {r.paper_cov:g} / {r.paper_ucov:g}" for r in native.itertuples()
    ]
    columns = {"truth": native["truth"].map("{:.2f}".format), "published truth": native["paper_truth"]}
    columns |= {"published": published, "R learners": [*map(cell, in_r.itertuples())]}
    return native[_ROW].assign(**columns, native=[*map(cell, native.itertuples())])


def _at_papers_settings() -> pd.DataFrame:
    return _results("paper-r").query("analysis != 'default'")


def _truths() -> pd.DataFrame:
    table = _results("truths")
    return pd.DataFrame(
        {
            "true values": [len(table)],
            "largest gap": _up(table["gap"].abs().max() / 100, 4),
            "largest Monte Carlo error of ours": _up(table["truth_se"].max() / 100, 4),
        }
    )


def _interference() -> pd.DataFrame:
    table = _results("interference")
    table["rejected, %"] = [f"{row.rejected:.1f} ({_up(row.mcse, 1)})" for row in table.itertuples()]
    return table.drop(columns=["rejected", "mcse"]).rename(columns={"datasets": "data sets"})


def _tuning() -> pd.DataFrame:
    def line(row: Any) -> dict[str, Any]:
        return {
            "design": row.scenario,
            "data sets": int(row.datasets),
            "largest bias, each": f"{_up(row.bias_first)} ({_up(row.bias_first_mcse)})",
            "once": f"{_up(row.bias_second)} ({_up(row.bias_second_mcse)})",
            "largest shift, in se": f"{_up(row.shift)} ({_up(row.shift_mcse)})",
            "mean coverage, each": _down(row.cov_first),
            "change": f"{_up(row.cov_difference, 1)} ({_up(row.cov_difference_mcse, 1)})",
            "width, once / each": f"{_up(row.width_ratio, 3)} ({_up(row.width_ratio_mcse, 3)})",
        }

    return pd.DataFrame(map(line, _results("tuning-paired").itertuples()))


def _cholera() -> pd.DataFrame:
    r, native = (_results(f"synthetic-cholera-{name}") for name in ("r", "native"))
    table = r[["effect per 1,000 at 360 days", "published, real data", "truth, synthetic"]]
    return table.assign(**{"auto with R, synthetic": r["estimate"], "native, synthetic": native["estimate"]})


_FIELD_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "coverage": ("coverage", _down),
    "plain_coverage": ("usual interval's coverage", _down),
    "bias": ("bias / ESE", _up),
    "width": ("relative width", _up),
    "rate": ("rate, %", "{:.1f}".format),
    "formula": ("formula, %", "{:.1f}".format),
}
# A line of the summary, its study, and a pattern for that study's scenarios.
_FIELD_GROUPS = [
    ("unequal allocation by stratum", "eligibility", "unequal"),
    ("eligibility", "eligibility", "eligibility"),
    ("complier effects", "eligibility", "uptake"),
    ("0.5 or 2 expected cases among the treated", "few-events", r" (?:0\.5|2) "),
    ("5 or 20 expected cases", "few-events", " (?:5|20) "),
    ("a third of outcomes missing, adjusted", "missing", "adjusted"),
    ("the same, imputed by a multilevel model", "missing", "multilevel"),
    ("the same, imputed without regard to clusters", "missing", "ignore"),
    ("the same, dropped", "missing", "dropped"),
    ("a landmark, with a useless vaccine", "landmark", ""),
    ("named peers", "peers", ""),
    ("the ICC, from 0.01 to 0.2", "icc", ""),
    ("coverage needed, and cases averted", "decisions", ""),
    ("outbreaks, with the default weights", "outbreaks", "allocation"),
    ("exposure weights, where peers are alike", "outbreaks", "alike, exposure"),
    ("exposure weights, where children spread most", "outbreaks", "infect, exposure"),
]
_SPECIAL: dict[str, Callable[[], pd.DataFrame]] = {
    "designs-in-brief": lambda: _in_brief(["designs"]),
    "trials-in-brief": lambda: _in_brief(["trials"], "largest bias / ESE"),
    "competing-in-brief": lambda: _in_brief(["competing"]),
    "sensitivity-in-brief": lambda: _in_brief(["sensitivity", "sensitivity-forms"]),
    "small-trials-in-brief": _small_trials,
    "arms-in-brief": _arms,
    "baseline-in-brief": _baseline,
    "villages-in-brief": _villages,
    "villages-side-by-side": _villages_side_by_side,
    "field-in-brief": _field_in_brief,
    "generated": _generated,
    "rates-in-brief": _rates_in_brief,
    "network": _network,
    "papers-design": _papers_design,
    "public": _public,
    "beside-paper": _beside_paper,
    "worse-than-paper": lambda: worse_than_paper(_at_papers_settings()).round(2),
    "truths": _truths,
    "authors": lambda: _results("authors").map(lambda cell: f"{cell:.2g}" if isinstance(cell, float) else cell),
    "interference": _interference,
    "cholera": _cholera,
    "benchmarks-in-brief": lambda: speed.in_brief(_results("benchmarks")),
    "tuning-paired": _tuning,
    "against-the-release": lambda: speed.against_the_release(_results("benchmarks")),
    "other-tools": lambda: speed.other_tools(_results("benchmarks")),
    "benchmarks": lambda: speed.in_full(_results("benchmarks")),
    "benchmarks-of-choices": lambda: speed.of_choices(_results("benchmarks")),
    "stages": lambda: speed.stages(_results("benchmarks")),
}
