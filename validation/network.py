"""The weather insurance experiment of Cai, de Janvry and Sadoulet (2015), beside plain regressions.

The data are other people's, and are not part of the project. Farmers were randomised to a first or second round of
information sessions, and to a simple or an intensive one. Treatment is an intensive session in the first round.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import npsaci_r as nps
from npsaci_r.arrays import Array

_COLUMNS: dict[str, Any] = {"cluster": "address", "treatment": "A", "response": "takeup_survey", "learners": "native"}
_FRIENDS, _HAMLET, _REDRAWS = (0.25, 0.75), (0.15, 0.3), 100


def comparison(folder: Path) -> pd.DataFrame:
    """`folder` holds cai.main.tsv, and friends.csv with a row for each farmer and friend whom they named."""
    farmers, friends = pd.read_csv(folder / "cai.main.tsv", sep="\t"), pd.read_csv(folder / "friends.csv")
    farmers = farmers.assign(A=farmers["intensive"] * (1 - farmers["delay"]), first=1 - farmers["delay"])
    rows = [*_friends(farmers, friends), *_hamlet(farmers.dropna(subset=["address", "takeup_survey"]))]
    return pd.DataFrame(rows, columns=["question", "method", "est", "se"])


def _regression(rows: pd.DataFrame, exposure: Any, *others: Any) -> tuple[float, float]:
    """The slope on `exposure`, and its standard error with hamlets as clusters."""
    design = np.column_stack([exposure, np.ones(len(rows)), *others]).astype(float)
    inverse, outcome = np.linalg.pinv(design), rows["takeup_survey"].to_numpy()
    influence = inverse[0] * (outcome - design @ (inverse @ outcome))
    return inverse[0] @ outcome, float(np.linalg.norm(np.bincount(pd.factorize(rows["address"])[0], influence)))


def _friends(farmers: pd.DataFrame, friends: pd.DataFrame) -> list[tuple[Any, ...]]:
    question = "second round: all friends treated against none"
    late = farmers.query("delay == 1")
    share = (late["intensive.nondelay.peers"] / late["n.peers"]).fillna(0)
    plain = _regression(late, share, late["intensive"], pd.get_dummies(late["n.peers"]))

    kept = farmers[farmers["address"].isin(late["address"])].dropna(subset="takeup_survey")
    result = nps.estimate(
        kept,
        **_COLUMNS,
        person="id",
        peers=nps.Network(friends),
        eligible="first",
        design=nps.Blocked(),
        policy=nps.TypeB(_FRIENDS),
        average="people",
        splits="auto",
        seed=1,
        progress=False,
    )
    ours = result.table.query("among == 'ineligible' and estimand == 'oe'").iloc[-1]
    # The policy reaches first-round friends in the same hamlet alone, so it moves the share of all friends by less.
    named, known = (kept.set_index("id").reindex(friends[side]).reset_index() for side in friends.columns[:2])
    reached = (known["first"] * (named["address"] == known["address"]) / named["n.peers"])[named["delay"] == 1]
    change = np.ptp(_FRIENDS) * reached.sum() / len(late)
    return [(question, "least squares", *plain), (question, "with peers=", ours["est"] / change, ours["se"] / change)]


def _hamlet(farmers: pd.DataFrame) -> list[tuple[Any, ...]]:
    """Each method on the data, then its mean standard error and its actual spread over synthetic outcomes."""
    hamlet, untreated = pd.factorize(farmers["address"])[0], (farmers["A"] == 0).to_numpy()
    share = (np.bincount(hamlet, farmers["A"])[hamlet] - farmers["A"]) / (np.bincount(hamlet)[hamlet] - 1)

    def both(outcome: Array, seed: int) -> list[tuple[float, float]]:
        data = farmers.assign(takeup_survey=outcome)
        table = nps.estimate(
            data, **_COLUMNS, policy=nps.TypeB(_HAMLET), extrapolate=True, seed=seed, progress=False
        ).table
        ours = table.query("estimand == 'se_0'").iloc[-1]
        return [_regression(data[untreated], share[untreated] / np.ptp(_HAMLET)), (ours["est"], ours["se"])]

    rng, risk = np.random.default_rng(1), 0.36 + 0.14 * farmers["A"] + 0.2 * np.minimum(share, 0.6)
    redrawn = np.array(
        [
            both(rng.random(len(risk)) < risk + rng.uniform(-0.3, 0.3, hamlet.max() + 1)[hamlet], seed)
            for seed in range(_REDRAWS)
        ]
    )
    rows: list[tuple[Any, ...]] = []
    for method, real, (estimates, errors) in zip(
        ("least squares", "without peers= or design="),
        both(farmers["takeup_survey"].to_numpy(), 1),
        redrawn.transpose(1, 2, 0),
        strict=True,
    ):
        rows += [
            ("untreated: 15 points more of the hamlet treated", method, *real),
            ("synthetic outcomes: mean standard error", method, np.nan, errors.mean()),
            ("synthetic outcomes: actual standard deviation", method, np.nan, estimates.std(ddof=1)),
        ]
    return rows
