"""One result from those of several imputed data sets."""

import copy
import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtri

from npsaci_r.arrays import Array
from npsaci_r.inference import rubin
from npsaci_r.inference.interference import STATISTICS
from npsaci_r.inference.limits import Intervals, t_law_of
from npsaci_r.messages import InputError
from npsaci_r.results import tables
from npsaci_r.results.contents import ResultTables
from npsaci_r.results.scores import ClusterScores
from npsaci_r.results.settings import Settings
from npsaci_r.results.views.stored import pooled_stored_views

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


def pooled_tables(results: Sequence[ResultTables], column: str | None = None) -> ResultTables:
    """Diagnostics are the first imputation's; notes and warnings are those of all."""
    _require_alike(results)
    first, settings = results[0], copy.deepcopy(results[0].settings)
    estimates = rubin.pooled_estimates([each._estimates for each in results], settings.level)
    information = tables.on_scale(estimates, "difference")["missing_information"].dropna()
    largest = float(information.max()) if len(information) else None
    settings.pooling = {"imputations": len(results), "column": column, "largest_missing_information": largest}
    settings.notes = list(dict.fromkeys(note for each in results for note in each.settings.notes))
    settings.keep_scores = all(each.settings.keep_scores for each in results)
    # Warnings that differ only in their numbers are one warning.
    said = {"".join(filter(str.isalpha, text)): text for each in results[::-1] for text in each.diagnostics.warnings}
    further = {name: table for name, table in first._tables.items() if name in ("uptake", "exposures", "at_risk")}
    further |= pooled_stored_views(results)
    further["support"] = _support([each.full_support for each in results])
    if "subgroup_test" in first._tables:
        further |= _subgroups(results, settings.level)
    if "uptake_effects" in first._tables:
        further["uptake_effects"] = _uptake(results)
    diagnostics = dataclasses.replace(first.diagnostics, warnings=list(said.values()))
    scores = ClusterScores.of_imputations([each._scores for each in results])
    return ResultTables(estimates, _tests(first._tests, estimates, settings), diagnostics, settings, scores, further)


def _require_alike(results: Sequence[ResultTables]) -> None:
    if len(results) < 2:
        raise InputError(f"Pooling needs the results of at least 2 imputations, not {len(results)}.")
    first = results[0]
    for number, each in enumerate(results, 1):
        if each.settings.pooling or each.has_sensitivity or "degrees" not in each._estimates:
            why = (
                "is already pooled"
                if each.settings.pooling
                else "has confounding="
                if each.has_sensitivity
                else "is from the first release"
            )
            raise InputError(f"Result {number} {why}, and so cannot be pooled. Estimate again for each imputation.")
        differing = [name for name in _QUESTION if each.settings.get(name) != first.settings.get(name)]
        differing += [
            f"{role} column"
            for role in ("treatment", "time", "event")
            if each.settings.columns.get(role) != first.settings.columns.get(role)
        ]
        landmarks = [(one.settings.reading or {}).get("flow", {}).get("landmark") for one in (each, first)]
        peers = [(one.settings.reading or {}).get("peers", {}).get("rule") for one in (each, first)]
        differing += [name for name, (one, other) in (("landmark", landmarks), ("peers", peers)) if one != other]
        if (
            differing
            or list(each._estimates) != list(first._estimates)
            or len(each._estimates) != len(first._estimates)
        ):
            raise InputError(
                f"Results 1 and {number} answer different questions: they differ in their {(*differing, 'rows')[0]}. "
                "Pool only one analysis of several imputations."
            )
        counts = [(one.settings.data["clusters"], one.settings.data["people"]) for one in (first, each)]
        ids = {one.settings.cluster_digest for one in (first, each)} - {None}
        if counts[0] != counts[1] or len(ids) > 1:
            described = " and ".join(f"{people:,} people in {clusters:,} clusters" for clusters, people in counts)
            raise InputError(
                f"Results 1 and {number} are not of the same clusters: they have {described}"
                f"{', with other ids or sizes' * (counts[0] == counts[1])}. Pool only imputations of one data set."
            )


def _support(each: list[pd.DataFrame]) -> pd.DataFrame:
    reasons = np.array([table["reason"] for table in each], dtype=object)
    reason = reasons[(reasons != "").argmax(axis=0), np.arange(reasons.shape[1])]
    return each[0].assign(
        supported=reason == "", unseen_share=np.max([table["unseen_share"] for table in each], axis=0), reason=reason
    )


def _tests(tests: pd.DataFrame, estimates: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """So that each test rejects just where its band does."""
    keys, found = [*tables.group_key(tests), *tables.KEYS[:3]], tests.copy()
    by_keys = tables.on_scale(estimates, "difference").groupby(keys)
    for key, own in tests.groupby(keys):
        rows = by_keys.get_group(key)
        intervals, taus = Intervals(rows), len(settings.outcomes[own["outcome"].iloc[0]]["taus"])
        statistics = STATISTICS[own["method"].iloc[0]](intervals, (len(rows) // taus, taus))
        by_tau, overall = (
            intervals.correction.as_normal(rows[f"critical_{band}"].to_numpy()) for band in ("theta", "both")
        )
        statistics, critical = np.append(statistics, statistics.max()), np.append(by_tau[:taus], overall[0])
        found.loc[own.index, "statistic"] = statistics[: len(own)]
        found.loc[own.index, "p_value"] = rubin.joint_p_value(statistics, critical, settings.level)[: len(own)]
    return found


def _stack(results: Sequence[ResultTables], table: str, column: str) -> Array:
    return np.array([each._tables[table][column] for each in results], dtype=float)


def _subgroups(results: Sequence[ResultTables], level: float) -> dict[str, pd.DataFrame]:
    estimate, se, upper = (_stack(results, "subgroup_differences", name) for name in ("est", "se", "PCU"))
    critical = np.divide(upper - estimate, se, out=np.zeros(se.shape), where=se > 0).mean(axis=0)
    variance, degrees, _ = rubin.rubins_rules(estimate, se**2, t_law_of(critical, level).degrees)
    numbers = {"est": estimate.mean(axis=0), "se": np.sqrt(variance)}
    intervals = Intervals(numbers | {"degrees": degrees, "skew": np.zeros(len(degrees))})
    numbers |= dict(zip(("PCL", "PCU"), intervals.at_level(level), strict=True)) | {"p_value": intervals.p_values()}
    differences, tests = (
        results[0]._tables["subgroup_differences"].assign(**numbers),
        results[0]._tables["subgroup_test"],
    )
    counts = _stack(results, "subgroup_test", "df")
    count, statistics = (
        np.where(np.ptp(counts, axis=0) == 0, counts[0], np.nan),
        chdtri(counts, _stack(results, "subgroup_test", "p_value").clip(1e-300)),
    )
    tests = tests.assign(statistic=statistics.mean(axis=0), df=count, p_value=rubin.pooled_wald_test(statistics, count))
    # Where two subgroups are compared, the test is that of their difference.
    keys = [*tables.group_key(tests), *tables.KEYS]
    of_pair = tests[keys].merge(differences.dropna(subset="p_value").drop_duplicates(keys), how="left", on=keys)
    is_pair = count == 1
    tests.loc[is_pair, "p_value"], tests.loc[is_pair, "statistic"] = (
        of_pair["p_value"][is_pair],
        (of_pair["est"] / of_pair["se"])[is_pair] ** 2,
    )
    return {"subgroup_differences": differences, "subgroup_test": tests}


def _uptake(results: Sequence[ResultTables]) -> pd.DataFrame:
    table = results[0]._tables["uptake_effects"]
    keys = [*tables.group_key(table), *tables.KEYS]
    rows = [table[keys].merge(tables.on_scale(each._estimates, "difference"), on=keys) for each in results]
    effect, se = (np.array([each[name] for each in rows]) for name in ("est", "se"))
    uptake, variance, correlation = (
        _stack(results, "uptake_effects", name) for name in ("uptake", "uptake_variance", "correlation")
    )
    covariance = (correlation * se * np.sqrt(variance)).mean(axis=0) + rubin.between(effect, uptake)
    of_uptake, of_effect = (
        variance.mean(axis=0) + rubin.between(uptake, uptake),
        (se**2).mean(axis=0) + rubin.between(effect, effect),
    )
    correlation = covariance / np.sqrt(np.maximum(of_uptake * of_effect, 1e-300))
    return table.assign(uptake=uptake.mean(axis=0), uptake_variance=of_uptake, correlation=correlation)
