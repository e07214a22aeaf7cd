"""The tables of a sensitivity analysis: adjusted estimates, tipping points, and the measured covariates' strength."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from npsaci_r.arrays import Array
from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.estimators.crossfit.running.cross_fitting import CrossFit
from npsaci_r.inference import estimands
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.means import Means, Moments
from npsaci_r.results.assemble import Supplement
from npsaci_r.results.tables import LIMITS, grid_columns, stacked
from npsaci_r.results.tabulation import estimands_of, shown_values
from npsaci_r.sensitivity.bands import band_quantiles
from npsaci_r.sensitivity.covariate_strength import covariate_strength
from npsaci_r.sensitivity.critical_values import PointwiseCorrection
from npsaci_r.sensitivity.moments import NAMES, ConfoundedEstimates, moments_at
from npsaci_r.sensitivity.tipping_points import DIRECTIONS, Effects, tipping_points
from npsaci_r.study.confounding import Confounding, uptake_variation
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study
from npsaci_r.text import Notice

_LEAST_SD = 0.01  # of the fitted intercept, for any cluster to have higher uptake than another
_CLEAR_VARIATION = 1.645
_SURFACE_PERSONS = 9
_NO_VARIATION = "uptake shows no variation between clusters"


def sensitivity_of(study: Study, plan: CrossFitPlan, fit: CrossFit, by_target: list[Estimates]) -> Supplement:
    """Return the tables, settings and warnings of a sensitivity analysis.

    Args:
        study: What was asked.
        plan: How it was cross-fitted.
        fit: What cross-fitting found, with the scores' dependence on the ratios.
        by_target: Each target's means without confounding.
    """
    confounded, people = fit.adjusted
    confounding, sds = study.options.confounding, [each.intercept_sd for each in fit.checks]
    variation = uptake_variation(study.cohort)
    keenness_varies = bool(variation > 0 and max(sds) >= _LEAST_SD)
    multipliers = plan.multipliers().of(np.arange(study.cohort.cluster_count)).T
    parts = [
        _TargetTables(study, confounding, keenness_varies, target, polynomials, means)
        for target, polynomials, means in zip(study.targets, confounded, by_target, strict=True)
    ]
    # Within a pair of ratios, the rows are those of the result's own table, in its order.
    by_pair = pd.concat([each.adjusted(multipliers) for each in parts], ignore_index=True)
    tables = {
        "sensitivity": by_pair.sort_values(["person", "cluster"], kind="stable") if parts[1:] else by_pair,
        "tipping_points": pd.concat([each.tipping_points() for each in parts]),
        "sensitivity_surface": pd.concat([each.surface() for each in parts]),
        "covariate_strength": _strength(study, people, float(np.mean(sds))),
    }
    grids = {name: getattr(confounding, name).tolist() for name in ("person", "cluster")}
    described = grids | {"reach": {name: confounding.reach(name) for name in grids}, "keenness_varies": keenness_varies}
    warnings = _warnings(keenness_varies, variation, float(np.mean(sds))) if confounding.varies_cluster else []
    tables = {name: each.reset_index(drop=True) for name, each in tables.items()}
    return Supplement(tables, {"confounding": described}, warnings)


def _warnings(keenness_varies: bool, variation: float, sd: float) -> list[str]:
    if not keenness_varies:
        template = (
            "The fitted <treatment> model has no variation between <clusters>, so none has higher uptake than another "
            "and the cluster ratio of confounding has no meaning. The sensitivity table is missing where that ratio is "
            "not 1; everything else stands."
        )
        return [Notice("no-variation-in-uptake", template)]
    if variation < _CLEAR_VARIATION:
        template = (
            "There may be no variation between <clusters> in uptake beyond chance (z = {variation:.1f}, intercept sd "
            "{sd:.2g}), so the data hardly tell <clusters> with high uptake from others. Do not rely on the cluster "
            "ratio of confounding."
        )
        return [Notice("little-variation-in-uptake", template, variation=variation, sd=sd)]
    return []


def _by_pair(confounding: Confounding, confounded: ConfoundedEstimates, ordinary: Means) -> Estimates:
    """Estimates with a column for each outcome column, cluster ratio and person ratio, and no draws."""
    polynomials = confounded.polynomials[..., np.searchsorted(confounding.scored, confounding.cluster), :]
    by_row = polynomials.reshape(len(polynomials), -1, *polynomials.shape[-2:])
    moments = moments_at(by_row, np.arange(by_row.shape[1]), confounding.person)
    estimate, second, third, fourth = moments.reshape(4, *polynomials.shape[:3], -1)
    assert ordinary.rule.no_interval is not None
    no_interval = np.repeat(ordinary.rule.no_interval, len(confounding.cluster) * len(confounding.person), axis=-1)
    means = Means(
        by_split=np.ascontiguousarray(estimate[:, :, : len(estimands.MEANS)]),
        reference=ordinary.reference,
        cluster_count=ordinary.cluster_count,
        streamed_moments=Moments(second, third, fourth),
        rule=replace(ordinary.rule, no_interval=no_interval, no_estimate=None, people=None, overlap=None),
    )
    return Estimates.of(means)


@dataclass(frozen=True)
class _TargetTables:
    study: Study
    confounding: Confounding
    keenness_varies: bool
    target: Target
    confounded: ConfoundedEstimates
    unadjusted: Estimates

    @cached_property
    def _rows(self) -> tuple[pd.DataFrame, tuple[Array, ...]]:
        """The keys of the target's rows in a result's table, and each one's (value, estimand, column)."""
        policy, outcomes, blocks = self.target.policy, self.study.outcomes, []
        for outcome, span in zip(outcomes.outcomes, outcomes.slices, strict=True):
            value, column = np.indices((len(policy.values), len(outcome.taus))).reshape(2, -1)
            for name in (each for each in estimands_of(self.target) if each in NAMES):
                labels = self.target.labels | {"outcome": outcome.name, "estimand": name}
                place = {"value": value, "index": NAMES.index(name), "column": span.start + column}
                blocks.append(labels | grid_columns(policy.values, outcome.taus) | place)
        keys = stacked(blocks)
        return keys, tuple(keys.pop(name).to_numpy() for name in ("value", "index", "column"))

    @cached_property
    def _for_few_events(self) -> dict[str, Array]:
        """How far few events move each limit of each row without confounding, which it then keeps; and its range."""
        options = self.study.options
        blocks = []
        for columns in self.study.outcomes.slices:
            for name in self._rows[0]["estimand"].unique():
                estimates = self.unadjusted.estimand(name, shown_values(self.target), columns)
                intervals = estimates.intervals
                least, most = intervals.bounds
                block = {"least": least, "most": most} | dict.fromkeys(LIMITS, np.zeros(len(least)))
                if intervals.is_rare.any():
                    critical = estimates.grid().critical_values(options.level)
                    block["PCL"], block["PCU"] = intervals.beyond_wald(critical["pointwise"])
                    block["UCL"], block["UCU"] = intervals.beyond_wald(critical[options.bands])
                blocks.append(block)
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def adjusted(self, multipliers: Array) -> pd.DataFrame:
        options, person, cluster = self.study.options, self.confounding.person, self.confounding.cluster
        means = _by_pair(self.confounding, self.confounded, self.unadjusted.means)
        surfaces = [means.estimand(name, shown_values(self.target)).intervals for name in NAMES]

        def by_pair(arrays: list[Array]) -> Array:
            """To (person ratios, cluster ratios, values, estimands, columns)."""
            shape = len(NAMES), len(self.target.policy.values), -1, len(cluster), len(person)
            return np.reshape(arrays, shape).transpose(4, 3, 1, 0, 2)

        estimate, se = by_pair([each.estimate for each in surfaces]), by_pair([each.se for each in surfaces])
        if not self.keenness_varies:
            estimate[:, cluster != 1] = se[:, cluster != 1] = np.nan
        band = band_quantiles(
            self.confounded,
            multipliers,
            person,
            cluster,
            se > 0,
            self.target.policy.reference_index,
            self.study.outcomes.slices,
            options.bands,
            options.level,
        )
        (keys, places), z = self._rows, ndtri((1 + options.level) / 2)
        cells: Any = (..., *places)
        columns = {"est": estimate[cells], "se": se[cells]}
        correction = PointwiseCorrection(
            *(by_pair([getattr(each.correction, part) for each in surfaces])[cells] for part in ("degrees", "skew"))
        )
        pointwise, uniform = correction.critical(options.level), correction.widened(np.maximum(band[cells], z))
        for prefix, critical in (("P", pointwise), ("U", np.where(band[cells] > z, uniform, pointwise))):
            margin = critical * columns["se"]
            for name, sign in ((f"{prefix}CL", -1), (f"{prefix}CU", 1)):
                few = self._for_few_events
                columns[name] = np.clip(columns["est"] + sign * margin + few[name], few["least"], few["most"])
        columns |= {"person": person[:, None, None], "cluster": cluster[:, None]}
        return _beside(keys, np.arange(len(keys)), columns)

    @cached_property
    def _effects(self) -> tuple[Array, Array, Effects]:
        """The rows that are effects, which of them the data support, and their dependence on the ratios."""
        (keys, (value, index, column)), policy, options = self._rows, self.target.policy, self.study.options
        is_contrast = keys["estimand"].isin(estimands.AGAINST_REFERENCE).to_numpy()
        rows = np.flatnonzero((keys["estimand"] == "de").to_numpy() | is_contrast & (value != policy.reference_index))
        value, index, column = value[rows], index[rows], column[rows]
        no_interval = np.array([self.unadjusted.estimand(name).no_interval for name in NAMES])
        informative = self.study.informative_clusters(self.target)
        nodes = np.searchsorted(self.confounding.scored, self.confounding.nodes)
        effects = Effects(
            np.ascontiguousarray(self.confounded.polynomials[:, value, index, column][:, :, nodes]),
            self.confounding.nodes,
            self.study.cohort.cluster_count,
            options.level,
            options.small_sample,
            None if informative is None else informative[is_contrast[rows].astype(int), value],
            np.nan_to_num([-self._for_few_events["PCL"][rows], self._for_few_events["PCU"][rows]]),
        )
        return rows, ~no_interval[index, value, column], effects

    def tipping_points(self) -> pd.DataFrame:
        rows, supported, effects = self._effects
        reaches = {name: self.confounding.reach(name) for name in ("person", "cluster")}
        reaches["both"] = min(reaches.values())
        ratios, notes = np.full((len(rows), 3, 2, 2), np.nan), np.empty((len(rows), 3, 2), dtype=object)
        searched = reaches if self.keenness_varies else {"person": reaches["person"]}
        none = [f"none between {1 / reach:.3g} and {reach:.3g}" for reach in reaches.values()]
        for of_limit, at_start in enumerate(("the estimate is already 0", "the interval already holds 0")):
            found, chosen = ratios[:, :, of_limit], np.flatnonzero(supported)
            found[chosen, : len(searched)] = tipping_points(effects, chosen, searched, bool(of_limit))
            notes[..., of_limit] = np.select([np.isnan(found[..., 0]), (found == 1).all(axis=2)], [none, at_start], "")
        notes[:, len(searched) :] = _NO_VARIATION
        notes[~supported] = "the data do not support this effect"
        ends = np.array(list(reaches.values()))[:, None]
        columns: dict[str, Array] = {
            "est": effects.at(np.arange(len(rows)), np.zeros((len(rows), 2)), False)[0][:, None, None],
            "varied": np.array(list(DIRECTIONS), dtype=object)[:, None],
            "moves": np.array(["estimate", "limit"], dtype=object),
            "person": ratios[..., 0],
            "cluster": ratios[..., 1],
            "searched_from": 1 / ends,
            "searched_to": ends,
            "note": notes,
        }
        return _beside(self._rows[0], rows[:, None, None], columns)

    def surface(self) -> pd.DataFrame:
        """Each supported effect over the whole range searched, for the plot."""
        rows, supported, effects = self._effects
        person = self.confounding.reach("person") ** np.linspace(-1, 1, _SURFACE_PERSONS)
        estimate, margin = effects.on_grid(np.flatnonzero(supported), person)
        columns = {"cluster": effects.nodes[:, None], "person": person, "est": estimate, "margin": margin}
        value, index, column = (each[rows[supported]] for each in self._rows[1])
        means = np.array([NAMES.index(estimands.NAMES[estimands.DEFINITIONS[name][0]]) for name in NAMES])[index]
        nodes = np.searchsorted(self.confounding.scored, self.confounding.nodes)
        polynomials = np.ascontiguousarray(self.confounded.polynomials[:, value, means, column][:, :, nodes])
        first = np.median(moments_at(polynomials, np.arange(len(value)), person, 1)[0], axis=0)
        columns["larger_mean"] = np.maximum(first, first - estimate)
        return _beside(self._rows[0], rows[supported, None, None], columns)


def _beside(keys: pd.DataFrame, rows: Array, columns: dict[str, Array]) -> pd.DataFrame:
    """Those rows of the keys and these columns, all broadcast together."""
    rows, *values = (each.ravel() for each in np.broadcast_arrays(rows, *columns.values()))
    return keys.take(rows).reset_index(drop=True).assign(**dict(zip(columns, values, strict=True)))


def _strength(study: Study, people: Array, sd: float) -> pd.DataFrame:
    names = np.concatenate([np.full(len(each.taus), each.name, dtype=object) for each in study.outcomes.outcomes])
    blocks = [
        average.labels
        | {"outcome": names, "tau": study.outcomes.taus, "covariate": name, "person": person, "cluster": cluster}
        for average in study.averages
        for name, (person, cluster) in covariate_strength(
            study.cohort, average.weight > 0, people[:, 1:], people[:, 0], sd
        ).items()
    ]
    empty = [*study.averages[0].labels, "outcome", "tau", "covariate", "person", "cluster"]
    return stacked(blocks) if blocks else pd.DataFrame(columns=empty)
