"""Small synthetic studies, one for each role and each form that its column can have."""

import contextlib
import io
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import npsaci_r as nps

CLUSTERS = 12
SIZE = 20


@dataclass(frozen=True)
class Study:
    """`column` is the one that is rewritten. `value_option` is how the user would name its yes."""

    frame: pd.DataFrame
    options: dict
    column: str
    value_option: str | None = None
    edges: pd.DataFrame | None = field(default=None, repr=False)


def people(seed):
    """Every column that some study uses. Follow-up spans both changes of the clocks."""
    rng = np.random.default_rng(seed)
    count = CLUSTERS * SIZE
    village = np.repeat(np.arange(1, CLUSTERS + 1), SIZE)
    arm = village % 2
    child = (rng.random(count) < 0.7).astype(int)
    onset = np.ceil(rng.exponential(400, count))
    leaving = rng.integers(150, 361, count)
    days = np.minimum(onset, leaving).astype(int)
    dose_day = np.where(rng.random(count) < 0.6, rng.integers(1, 120, count), np.nan)
    dose_day[(dose_day >= days) | (dose_day == 99)] = np.nan  # 99 is kept for a code
    entered = pd.Timestamp("2021-01-04") + pd.to_timedelta(rng.integers(0, 120, count), unit="D")
    coverage = np.where(arm == 1, 70, 30)
    place_in_village = np.concatenate([rng.permutation(SIZE) for _ in range(CLUSTERS)])
    return pd.DataFrame(
        {
            "village": village,
            "district": (village - 1) // 4 + 1,
            "part": village % 3 + 1,
            "pupil": 1000 * np.arange(1, count + 1),
            "household": np.tile(np.arange(SIZE) // 4 + 1, CLUSTERS),
            "arm": arm,
            "coverage": coverage,
            "offered": (place_in_village < SIZE * coverage / 100).astype(int),
            "child": child,
            "given": arm * child,
            "took": (rng.random(count) < np.where(arm == 1, 0.7, 0.1)).astype(int),
            "days": days,
            "sick": (onset <= leaving).astype(int),
            "ill": (rng.random(count) < 0.4 - 0.1 * arm).astype(int),
            "score": rng.normal(50, 6, count).round(1),
            "age": rng.integers(18, 60, count),
            "smoker": rng.integers(0, 2, count),
            "job": rng.choice(["farmer", "fisher", "teacher"], count),
            "weight": rng.uniform(0.5, 4, count).round(2),
            "dose_day": dose_day,
            "entered": entered,
            "left": entered + pd.to_timedelta(days, unit="D"),
            "dosed": entered + pd.to_timedelta(dose_day, unit="D"),
            "east": (34.5 + 0.02 * village + rng.uniform(0, 0.003, count)).round(6),
            "north": (-61.2 + rng.uniform(0, 0.003, count)).round(6),
        }
    )


def friendships(frame, seed):
    """Everyone names three others in their village."""
    rng = np.random.default_rng(seed)
    edges = []
    for _, pupils in frame.groupby("village")["pupil"]:
        for pupil in pupils:
            edges += [(pupil, friend) for friend in rng.choice(pupils[pupils != pupil], 3, replace=False)]
    return pd.DataFrame(edges, columns=["pupil", "friend"])


def over_time(day):
    """The mean time shows a shift of an hour, which a risk may not. `day` is a day in the unit of the times."""
    return [nps.Risk(140 * day), nps.RMST(140 * day)]


def studies(seed):
    """By (role, form)."""
    frame = people(seed)
    frame["tested"] = frame["age"] // 6
    frame["resumed"] = frame["days"] // 2
    frame["returned"] = frame["entered"] + pd.to_timedelta(frame["resumed"], unit="D")
    trial = {"cluster": "village", "treatment": "arm", "design": nps.ClusterRandomized()}
    binary = trial | {"response": "ill"}
    scores = trial | {"response": "score"}
    times = trial | {"time": "days", "event": "sick", "outcome": over_time(1)}
    dates = times | {"time": "left", "origin": "entered"}
    observed = {"cluster": "village", "treatment": "offered", "response": "score"}
    landmark = {"cluster": "village", "time": "days", "event": "sick", "treatment_time": "dose_day", "landmark": 100}
    dated_landmark = landmark | {"time": "left", "origin": "entered", "treatment_time": "dosed"}
    intervals = times | {"start": "resumed", "person": "pupil", "outcome": None}
    dated_intervals = intervals | {"start": "returned", "time": "left", "origin": "entered"}
    two_stage = scores | {"treatment": "offered", "design": nps.TwoStage("coverage")}
    nearby = nps.Nearby(["east", "north"], 120, degrees=True)

    def study(options, column, also=(), value_option=None):
        named = [name for name in frame if name in options.values() or name in (column, *also)]
        return Study(frame[named], options, column, value_option)

    edges = friendships(frame, seed)
    network = observed | {"person": "pupil", "peers": nps.Network(edges)}
    mutual = network | {"peers": nps.Network(edges, directed=False)}
    copies = pd.concat([frame[["village", "arm", "score"]].assign(copy=number) for number in (1, 2, 3)])
    return {
        ("cluster", "ids"): study(scores, "village"),
        ("person", "ids"): study(scores | {"person": "pupil"}, "pupil"),
        ("person", "edges"): Study(study(network, "pupil").frame, network, "pupil", edges=edges),
        ("person", "ties"): Study(study(network, "pupil").frame, mutual, "pupil", edges=edges),
        ("folds", "ids"): study(observed | {"folds": "part"}, "part"),
        ("strata", "ids"): study(scores | {"design": nps.ClusterRandomized(strata="district")}, "district"),
        ("Sharing", "ids"): study(observed | {"peers": nps.Sharing("household")}, "household"),
        ("time", "times"): study(times, "days"),
        ("time", "dates"): study(dates, "left"),
        ("origin", "dates"): study(dates, "entered"),
        ("treatment_time", "times"): study(landmark, "dose_day"),
        ("treatment_time", "dates"): study(dated_landmark, "dosed"),
        ("event", "yes_no"): study(times, "sick", value_option="event_value"),
        ("response", "yes_no"): study(binary, "ill", value_option="event_value"),
        ("response", "numbers"): study(scores, "score"),
        ("treatment", "yes_no"): study(scores, "arm", value_option="treated_value"),
        ("eligible", "yes_no"): study(scores | {"treatment": "given", "eligible": "child"}, "child"),
        ("uptake", "yes_no"): study(scores | {"uptake": "took"}, "took"),
        ("Among", "yes_no"): study(observed | {"peers": nps.Among("child")}, "child"),
        ("covariate", "numbers"): study(observed | {"covariates": ["age"]}, "age"),
        ("covariate", "ticks"): study(observed | {"covariates": ["smoker"]}, "smoker"),
        ("covariate", "labels"): study(observed | {"covariates": ["job"]}, "job"),
        ("sample_weight", "numbers"): study(scores | {"sample_weight": "weight"}, "weight"),
        ("by", "labels"): study(scores | {"by": "job"}, "job"),
        ("design", "labels"): study(two_stage, "coverage"),
        ("imputation", "copies"): Study(copies.reset_index(drop=True), scores | {"imputation": "copy"}, "copy"),
        ("coordinate", "positions"): study(observed | {"peers": nearby}, "east", also=["north"]),
        ("arm", "arms"): study(
            scores | {"treatment": None, "design": nps.ClusterRandomized(arm="part", control=1)}, "part"
        ),
        ("person_time", "numbers"): study(binary | {"person_time": "weight"}, "weight"),
        ("start", "numbers"): study(intervals, "resumed"),
        ("start", "dates"): study(dated_intervals, "returned"),
        ("out_of", "numbers"): study(binary | {"out_of": "tested"}, "tested"),
        ("at_risk", "yes_no"): study(scores | {"at_risk": "child"}, "child"),
    }


@dataclass
class Answer:
    """`numbers` is None if the data were refused. `messages` has the error, or the warnings."""

    numbers: np.ndarray | None
    messages: list


def answer(data, options):
    """A trial's estimates, or for any other study, whose fit would be slow, the counts and ranges of what was read."""
    options = {"missing": "drop"} | options  # as after our own advice, so that a blank alone stops nothing
    try:
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore", nps.NpsaciWarning)
            if "design" not in options:
                check = nps.check_data(data, **options)
                return Answer(np.array(list(_numbers_in(check.reading))), check.notices)
            result = nps.estimate(data, **options, seed=1, bootstrap=100)
    except nps.InputError as error:
        return Answer(None, [str(error)])
    table = result.table
    unit = table["tau"].where(table["outcome"] == "RMST", 1)
    # Groups with other labels come in another order. The effects' signs still tell a reversal.
    numbers = [np.sort(table["est"] / unit), np.sort(table["se"] / unit), [result.settings.reading["people"]]]
    if "uptake" in options:
        numbers.append(result.uptake().select_dtypes("number").to_numpy(float).ravel())
    return Answer(np.concatenate(numbers), result.diagnostics.warnings)


def _numbers_in(record):
    for value in record.values():
        if isinstance(value, dict):
            yield from _numbers_in(value)
        elif isinstance(value, int | float):
            yield value
