"""How often a trial is warned that its estimates are far from the unadjusted ones, with and without cause."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import npsaci_r as nps
from npsaci_r.text import code_of
from validation.field.rows import Row, fit, fixed_counts


def _scenario(fewest: int, most: int, is_clean: bool, rng: np.random.Generator) -> list[Row]:
    """Each trial draws its size, design and outcome. In one that is not clean, a covariate echoes the outcome."""
    clusters = 4 * int(rng.integers(fewest // 4, most // 4 + 1))
    sizes = rng.integers(6, 20, clusters)
    cluster = np.repeat(np.arange(clusters), sizes)
    arm = np.arange(clusters) % 2
    designs = [
        (nps.ClusterRandomized(), arm),
        (nps.ClusterRandomized(strata="pair"), arm),
        (nps.ClusterRandomized(strata="site"), arm),
        (nps.TwoStage("arm"), 0.3 + 0.4 * arm),
        (nps.Blocked(), np.full(clusters, 0.5)),
    ]
    design, shares = designs[rng.integers(len(designs))]
    treated = fixed_counts(shares, sizes, rng)
    data = pd.DataFrame({"id": cluster, "A": treated, "arm": shares[cluster], "pair": cluster // 2})
    data["site"] = 2 * cluster // clusters
    data[["x", "noise"]] = rng.normal(size=(len(cluster), 2))
    data["w"] = rng.normal(size=clusters)[cluster]
    linear = rng.uniform(0, 1) * (data["x"] + 0.3 * data["w"]) + 0.3 * data["site"] - 0.8 * treated
    score = linear + rng.normal(0, 0.2, clusters)[cluster] + rng.normal(size=len(cluster))
    if not is_clean:
        data["noise"] += score

    question: dict[str, Any] = {"response": "y"}
    kind = rng.choice(["number", "common", "rare", "time"])
    data["y"] = {"common": score > 0, "rare": score > 1.8}.get(kind, score) * 1.0
    if kind == "time":
        time = np.exp(-score)
        followed = rng.uniform(0, 6, len(cluster))
        data["Y"] = np.minimum(time, followed)
        data["D"] = time <= followed
        question = {"outcome": nps.Risk([0.5, 1, 2])}
    result = fit(data, rng, covariates=["x", "w", "noise"], design=design, **question)
    warnings = [text for text in result.diagnostics.warnings if code_of(text) == "far-from-unadjusted"]
    rows = [{"estimand": "warned", "rate": float(bool(warnings))}]
    if warnings and not is_clean:
        rows.append({"estimand": "named the covariate", "rate": float("'noise'" in warnings[0])})
    return rows


SCENARIOS: dict[str, Any] = {
    f"{'clean' if is_clean else 'echo'}, {fewest} to {most} clusters": partial(_scenario, fewest, most, is_clean)
    for is_clean in (True, False)
    for fewest, most in ((12, 60), (64, 100))
}
