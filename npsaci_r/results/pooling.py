"""One result from those of several imputed data sets."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from npsaci_r.inference import rubin
from npsaci_r.inference.interference import interference_statistics
from npsaci_r.inference.small_sample import SmallSampleCorrection
from npsaci_r.messages import InputError
from npsaci_r.results import compliers, subgroups, tables
from npsaci_r.results.clumps import CLUMPS, clump_warnings
from npsaci_r.results.contents import ResultTables
from npsaci_r.results.scores import ClusterScores
from npsaci_r.results.settings import Settings
from npsaci_r.results.views.stored import pooled_stored_views
from npsaci_r.study.populations import population_key
from npsaci_r.text import Text, code_of

# The settings that make two results answers to the same question.
_QUESTION = (
    "method",
    "policies",
    "outcomes",
    "design",
    "average",
    "averages",
    "covariates",
    "sample_weight",
    "by",
    "response",
    "competing_values",
    "eligible",
    "uptake",
    "level",
    "small_sample",
    "extrapolate",
    "weights",
)
# Counts of people, and the regression behind degrees of freedom, for which the first imputation stands.
_FROM_THE_FIRST = ("uptake", "exposures", "at_risk", "arm_regression")


def pooled_tables(results: Sequence[ResultTables], column: str | None = None) -> ResultTables:
    """Return the pooled result. Its diagnostics are the first imputation's; its notes and warnings are those of all.

    Args:
        results: One analysis of each imputation.
        column: The column that numbered the imputations, if they came stacked.
    """
    _require_alike(results)
    first = results[0]
    settings = copy.deepcopy(first.settings)
    estimates = tables.pooled_estimates([result._estimates for result in results], settings)
    information = tables.on_scale(estimates, "difference")["missing_information"].dropna()
    settings.pooling = {
        "imputations": len(results),
        "column": column,
        "largest_missing_information": float(information.max()) if len(information) else None,
    }
    settings.notes = list(dict.fromkeys(note for result in results for note in result.settings.notes))
    settings.keep_scores = all(result.settings.keep_scores for result in results)

    further = {name: table for name, table in first._tables.items() if name in _FROM_THE_FIRST}
    further |= pooled_stored_views(results)
    further["support"] = _support([result.full_support for result in results])
    if late := [result._tables["unsupported_times"] for result in results if "unsupported_times" in result._tables]:
        further["unsupported_times"] = pd.concat(late).drop_duplicates(ignore_index=True)
    if "subgroup_test" in first._tables:
        further["subgroup_differences"] = _subgroup_differences(results, settings.level)
        further["subgroup_test"] = _subgroup_tests(results, further["subgroup_differences"])
    for name in ("uptake_effects", "overall_uptake"):
        if all(name in result._tables for result in results):
            further[name] = _uptake_effects(results, name)
    # Clumps are judged in the pooled estimates, whose intervals are the ones that are shown.
    warnings = [warning for warning in _distinct_warnings(results) if code_of(warning) != CLUMPS]
    diagnostics = dataclasses.replace(first.diagnostics, warnings=warnings + clump_warnings(estimates))
    scores = ClusterScores.of_imputations([result._scores for result in results])
    tests = _interference_tests(first._tests, estimates, settings)
    return ResultTables(estimates, tests, diagnostics, settings, scores, further)


def _require_alike(results: Sequence[ResultTables]) -> None:
    if len(results) < 2:
        raise InputError(f"Pooling needs the results of at least 2 imputations, not {len(results)}.")
    for number, result in enumerate(results, start=1):
        _require_poolable(result, number)
        _require_same_question(results[0], result, number)
        _require_same_clusters(results[0].settings, result.settings, number)


def _require_poolable(result: ResultTables, number: int) -> None:
    if result.settings.pooling:
        why = Text("is already pooled")
    elif result.has_sensitivity:
        why = Text("has `confounding=`")
    elif "degrees" not in result._estimates:
        why = Text("is from the first release")
    else:
        return
    template = "Result {number} {why}, and so cannot be pooled. Estimate again for each imputation."
    raise InputError(Text(template, number=number, why=why))


def _question(result: ResultTables) -> dict[str, Any]:
    """Return all that must be the same in each imputation, by the words in which an error names it."""
    settings = result.settings
    reading = settings.reading or {}
    question = {name: settings.get(name) for name in _QUESTION}
    question |= {
        f"{role} column": settings.columns.get(role)
        for role in ("treatment", "time", "event", "person_time", "start", "out_of", "at_risk")
    }
    question["landmark"] = reading.get("flow", {}).get("landmark")
    question["peers"] = reading.get("peers", {}).get("rule")
    question["rows"] = len(result._estimates), "rarity" in result._estimates
    return question


def _require_same_question(first: ResultTables, other: ResultTables, number: int) -> None:
    expected = _question(first)
    for name, answer in _question(other).items():
        if answer != expected[name]:
            raise InputError(
                f"Results 1 and {number} answer different questions: they differ in their {name}. "
                "Pool only one analysis of several imputations."
            )


def _require_same_clusters(first: Settings, other: Settings, number: int) -> None:
    first_counts, other_counts = (
        f"{settings.data['people']:,} people in {settings.data['clusters']:,} clusters" for settings in (first, other)
    )
    digests = {first.cluster_digest, other.cluster_digest} - {None}
    if first_counts == other_counts and len(digests) <= 1:
        return
    described = f"{first_counts} and {other_counts}"
    if first_counts == other_counts:
        described += ", with other ids or sizes"
    raise InputError(
        f"Results 1 and {number} are not of the same clusters: they have {described}. "
        "Pool only imputations of one data set."
    )


def _distinct_warnings(results: Sequence[ResultTables]) -> list[str]:
    """Return every imputation's warnings. Those that differ only in their numbers are one, as the first put it."""
    by_letters = {}
    for result in reversed(results):
        for warning in result.diagnostics.warnings:
            by_letters["".join(filter(str.isalpha, warning))] = warning
    return list(by_letters.values())


def _support(imputations: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the table in which a row is supported only if it is in every imputation."""
    reasons = np.array([table["reason"] for table in imputations], dtype=object)
    first_with_reason = (reasons != "").argmax(axis=0)
    reason = reasons[first_with_reason, np.arange(reasons.shape[1])]
    unseen_share = np.max([table["unseen_share"] for table in imputations], axis=0)
    return imputations[0].assign(supported=reason == "", unseen_share=unseen_share, reason=reason)


def _interference_tests(tests: pd.DataFrame, estimates: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return the rows of `tests` for the pooled estimates, such that each test rejects just where its band does."""
    key = [*population_key(tests), "policy", "outcome", "estimand"]
    by_key = tables.on_scale(estimates, "difference").groupby(key)
    pooled = tests.copy()
    for labels, test in tests.groupby(key):
        rows = by_key.get_group(labels)
        intervals = tables.intervals_of(rows, "difference", settings)
        times = len(settings.outcomes[test["outcome"].iloc[0]]["taus"])
        shape = len(rows) // times, times
        statistics = interference_statistics(test["method"].iloc[0], intervals, shape)
        at_each_time = intervals.correction.as_normal(rows["critical_theta"].to_numpy())[:times]
        at_all_times = intervals.correction.as_normal(rows["critical_both"].to_numpy())[0]
        p_values = rubin.joint_p_value(statistics, np.append(at_each_time, at_all_times), settings.level)
        pooled.loc[test.index, "statistic"] = statistics[: len(test)]
        pooled.loc[test.index, "p_value"] = p_values[: len(test)]
    return pooled


def _subgroup_differences(results: Sequence[ResultTables], level: float) -> pd.DataFrame:
    stored = [result._tables["subgroup_differences"] for result in results]
    separate = [subgroups.stored_differences(table, level) for table in stored]
    # With complete data, a difference is referred to the t that has the imputations' mean critical value.
    critical = np.mean([np.where(rows.se > 0, rows.correction.at_level(level), 0) for rows in separate], axis=0)
    together, _ = rubin.pooled(separate, SmallSampleCorrection.with_critical_values(critical, level))
    return stored[0].assign(**subgroups.difference_columns(together, level))


def _subgroup_tests(results: Sequence[ResultTables], differences: pd.DataFrame) -> pd.DataFrame:
    stored = [result._tables["subgroup_test"] for result in results]
    dfs = np.array([table["df"] for table in stored], dtype=float)
    p_values = np.array([table["p_value"] for table in stored], dtype=float)
    # The chi-squares that have these p-values keep the allowance for few clusters.
    statistics = chdtri(dfs, p_values.clip(1e-300))
    df = np.where(np.ptp(dfs, axis=0) == 0, dfs[0], np.nan)
    tests = stored[0].assign(statistic=statistics.mean(axis=0), df=df, p_value=rubin.pooled_wald_test(statistics, df))

    # Where two subgroups are compared, the test is that of their difference.
    key = tables.row_key(tests)
    pairs = tests[key].merge(differences.dropna(subset="p_value").drop_duplicates(key), how="left", on=key)
    is_pair = df == 1
    tests.loc[is_pair, "p_value"] = pairs["p_value"][is_pair]
    tests.loc[is_pair, "statistic"] = (pairs["est"] / pairs["se"])[is_pair] ** 2
    return tests


def _uptake_effects(results: Sequence[ResultTables], name: str) -> pd.DataFrame:
    separate = []
    for result in results:
        rows = compliers.with_uptake(result._estimates, result._tables[name])
        separate.append(compliers.complier_ratios(rows, result.settings))
    together = rubin.pooled_ratio(separate)
    numbers = {"uptake": together.bottom, "uptake_variance": together.bottom_se**2, "correlation": together.correlation}
    return results[0]._tables[name].assign(**numbers)
