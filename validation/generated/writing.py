"""Ordinary ways to write a study down: days of doses, dates, names and labels."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from validation.generated.study import Study

AWKWARD_NAMES = {
    "village": "Village ID",
    "age": "cluster age",
    "altitude": "altitude {m}",
    "vaccine": "treatment <given>",
    "caste": "wealth $_$",
    "site": "site/région",
    "child": "under 15?",
    "ill": "ill [confirmed]",
    "score": "score %",
    "days": "follow.up",
    "took": "took `it`",
    "arm": "study arm",
}
PLAIN_LABELS = {"treatment": "vaccination", "event": "cholera", "cluster": "hamlet", "time": "days"}
AWKWARD_LABELS = {"treatment": "$5_$10 voucher", "event": "cholera <b> & {x} [confirmed]", "cluster": "bari\\1"}


def rename_columns(study: Study) -> None:
    """Give the columns names with spaces, brackets and the package's own terms."""
    study.names = AWKWARD_NAMES


def label(study: Study, labels: dict[str, str]) -> None:
    """Give the user's own words."""
    study.options["labels"] = labels


def record_doses(study: Study) -> None:
    """For a landmark, replace the treatment by the day of the dose, and add people who left before the landmark.

    Some of the untreated get a dose later, which does nothing. Those who left early affect no one.
    """
    if not study.landmark:
        return
    rng = study.rng
    data = study.data
    dose_day = np.where(data["vaccine"] == 1, rng.integers(1, study.landmark, len(data)), np.nan)
    late_day = rng.integers(study.landmark + 1, 200, len(data))
    is_late = (data["vaccine"] == 0) & (rng.random(len(data)) < 0.1) & (late_day < data["days"])
    data["dosed"] = np.where(is_late & data.get("child", True), late_day, dose_day)

    early = data.dropna(subset="days").sample(frac=0.08, random_state=rng)
    early["person"] += 1
    early["days"] = rng.integers(1, study.landmark, len(early))
    early["ill"] = rng.integers(2, size=len(early))
    early["dosed"] = early["dosed"].where(early["dosed"] < early["days"])
    study.early_exits = len(early)
    study.data = pd.concat([data, early], ignore_index=True).drop(columns="vaccine")
    del study.options["treatment"]
    study.use(treatment_time="dosed")
    study.options["landmark"] = study.landmark


def write_dates(study: Study, write: Callable[[pd.Series], pd.Series] | None = None, order: str | None = None) -> None:
    """Replace days by dates, counted from a day of entry that varies.

    Args:
        study: The study so far.
        write: Turns a column of timestamps into what the user has.
        order: The `date_order` that the user states.
    """
    data = study.data
    data["entered"] = pd.Timestamp("2021-01-01") + pd.to_timedelta(data["village"] * 7 % 300, "D")
    columns = list(data.columns.intersection(["days", "dosed"]))
    for column in columns:
        data[column] = data["entered"] + pd.to_timedelta(data[column], "D")
    if write is not None:
        for column in ["entered", *columns]:
            data[column] = write(data[column])
    study.use(origin="entered")
    if order is not None:
        study.options["date_order"] = order


def as_text(pattern: str) -> Callable[[pd.Series], pd.Series]:
    """Return a writer of dates in one of `strftime`'s patterns."""
    return lambda dates: dates.dt.strftime(pattern)


def as_digits(dates: pd.Series) -> pd.Series:
    """Write 14 March 2021 as the number 20210314."""
    return pd.to_numeric(dates.dt.strftime("%Y%m%d"))


def as_spreadsheet_numbers(dates: pd.Series) -> pd.Series:
    """Write the day numbers of a spreadsheet."""
    return (dates - pd.Timestamp("1899-12-30")).dt.days


def as_local_times(dates: pd.Series) -> pd.Series:
    """Write midnight in Berlin, where summer time makes some days an hour short."""
    return dates.dt.tz_localize("Europe/Berlin")


def shuffle_rows(study: Study) -> None:
    """Put the rows in no order."""
    study.data = study.data.sample(frac=1, random_state=study.rng)


def add_unused_columns(study: Study) -> None:
    """Add harmless columns that real files have, which should raise no alarm."""
    person = study.data["person"] // 1000
    study.data["birth_order"] = person % 2 + 1
    study.data["interviewer"] = np.array(["AK", "JM", "PS"])[person * person % 7 % 3]
    study.data["remarks"] = (person % 37).map({0: "moved house"})
    study.data["study_year"] = 2021
