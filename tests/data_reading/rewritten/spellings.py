"""The ordinary ways to write each form of column. Each function yields a name and a `Rewriting` for each way."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import npsaci_r as nps
from tests.data_reading.rewritten.studies import over_time

MISSING = "code for|unknown|means missing|na_values"


@dataclass
class Rewriting:
    """The data as someone wrote them.

    `meant` is the frame that they stand for, if not the study's own. If they are not read as meant, a message must name
    `blamed` (by default the study's column) and match `cause`, and the options `cure` must then give the clean result.
    Without a `cause` they must be read.
    """

    data: object
    cause: str | None = None
    options: dict = field(default_factory=dict)
    meant: pd.DataFrame | None = None
    cure: dict | None = None
    blamed: str | None = None


def written(study, values, cause=None, **more):
    return Rewriting(study.frame.assign(**{study.column: values}), cause, **more)


def some_rows(study, rng, count):
    """Rows that have a value."""
    known = study.frame.index[study.frame[study.column].notna()]
    return study.frame.index.isin(rng.choice(known, count, replace=False))


def replaced(column, rows, value):
    return column.astype(object).mask(rows, value).infer_objects()


def unknown_as(study, rows, code, column=None, cause=MISSING):
    """Some cells are unknown, and have a code that says so."""
    column = study.frame[study.column] if column is None else column
    meant = study.frame.assign(**{study.column: study.frame[study.column].mask(rows)})
    return written(study, replaced(column, rows, code), cause, meant=meant, cure={"na_values": {study.column: [code]}})


def labelled(frame, name, labels):
    """A writer of an SPSS file, in which the column `name` has value labels."""

    def write(folder):
        import pyreadstat

        pyreadstat.write_sav(frame, folder / "study.sav", variable_value_labels={name: labels})
        return folder / "study.sav"

    return write


def in_stata(frame, name, form):
    """A writer of a Stata file, in which the dates of the column `name` have a display format."""

    def write(folder):
        import pyreadstat

        dates = frame[name]
        days = (dates - pd.Timestamp("1960-01-01")).dt.days
        stored = {"%td": days, "%tc": days * 86_400_000.0, "%tm": 12 * (dates.dt.year - 1960) + dates.dt.month - 1}
        numbers = frame.assign(**{name: stored[form[:3]].astype(float)})
        pyreadstat.write_dta(numbers, folder / "study.dta", variable_format={name: form})
        return folder / "study.dta"

    return write


def in_excel(frame):
    def write(folder):
        frame.to_excel(folder / "study.xlsx", index=False)
        return folder / "study.xlsx"

    return write


def yes_no(study, rng):
    column = study.frame[study.column]
    for kind in ("bool", "float32", "Int8", "boolean", "str", "category"):
        yield f"as {kind}", written(study, column.astype(kind))
    for no, yes in (("no", "yes"), ("N", "Y"), ("FALSE", "TRUE"), (" No", "Yes ")):
        yield f"{no}/{yes}", written(study, column.map({0: no, 1: yes}))
    yield (
        "mixed case",
        written(study, column.map({0: "no", 1: "yes"}).mask(column.index % 3 == 0, column.map({0: "NO", 1: "Yes"}))),
    )
    for no, yes in ((2, 1), (-1, 1), ("non", "oui")):
        cure = {study.value_option: yes} if study.value_option else None
        yield f"{no}/{yes}", written(study, column.map({0: no, 1: yes}), "_value|Code it as", cure=cure)
    yield "labels on 0/1", Rewriting(labelled(study.frame, study.column, {0: "absent", 1: "present"}), "Code it as")
    one_two = study.frame.assign(**{study.column: 2 - column})
    yield "labels on 1/2", Rewriting(labelled(one_two, study.column, {1: "Yes", 2: "No"}))
    for tick in (1, "yes", "x"):
        yield f"ticked {tick}", written(study, column.map({1: tick}), "may mean no|_value|Code it as")
    for code in (7, 8, 9, 99, -1, -9, "don't know"):
        yield f"some {code}", unknown_as(study, some_rows(study, rng, 12), code)
    for code in (11, 76):
        stray = unknown_as(study, some_rows(study, rng, 1), code, cause=r"row \d+")
        yield f"one stray {code}", stray
        yield (
            f"one stray {code} among labels",
            Rewriting(labelled(stray.data, study.column, {0: "No", 1: "Yes"}), stray.cause, meant=stray.meant),
        )
    if study.column == "took":
        assigned = study.frame["arm"]
        yield "as compliance", written(study, (column == assigned).astype(int), "complied")
        yield "as refusal", written(study, 1 - column, "upside down")
        yield "blank unless assigned", written(study, column.where(assigned == 1), "may mean no")
    if "eligible" in study.options:
        words = column.map({0: "adult", 1: "minor"})
        picked = {"eligible": f"{study.column}=minor"}
        yield "picked from words", written(study, words, options=picked)
        slip = words.mask(study.frame.eval("child == 1 and given == 0 and index % 9 == 0"), "Minor")
        yield "picked, with capitals", written(study, slip, "differ only by", options=picked)


def ticks(study, rng):
    """A covariate of yes and no, which nothing obliges to have two values."""
    for tick in (1, "yes"):
        yield f"ticked {tick}", written(study, study.frame[study.column].map({1: tick}), "may mean no")
    for code in (8, 9, -1, 99):
        yield f"some {code}", unknown_as(study, some_rows(study, rng, 12), code)


def numbers(study, rng):
    column = study.frame[study.column]
    for kind in ("Float64", "str", "object"):
        yield f"as {kind}", written(study, column.astype(kind))
    yield "padded", written(study, column.map(" {:09.2f} ".format, na_action="ignore"))
    yield "scientific", written(study, column.map("{:.6e}".format, na_action="ignore"))
    if column.dtype.kind == "f":  # a factor of whole numbers holds codes
        yield "as a factor", written(study, column.astype("category"), "factor")
    yield "with a unit", written(study, column.map("{} u".format, na_action="ignore"), "not a number|units")
    for code in (-9, -99, 999, 9999, "unknown"):
        yield f"some {code}", unknown_as(study, some_rows(study, rng, 12), code, cause=MISSING + "|negative")
    for code in (-999, 99999, "?"):
        yield f"one stray {code}", unknown_as(study, some_rows(study, rng, 1), code, cause=MISSING + "|negative")


def times(study, rng):
    yield from numbers(study, rng)
    column = study.frame[study.column]
    if column.isna().any():
        for code in (0, -1, -99, 99, 999, np.inf, "never"):
            cure = {"na_values": {study.column: [code]}}
            yield (
                f"{code} for never",
                written(study, replaced(column, column.isna(), code), MISSING + "|never", cure=cure),
            )
    else:
        start = rng.uniform(20, 80, len(column))
        in_years = {"outcome": over_time(1 / 365.25)}
        yield "ages subtracted", written(study, (start + column / 365.25) - start, options=in_years)
        yield "in seconds", written(study, column * 86_400, options={"outcome": over_time(86_400)})
    yield "as durations", written(study, pd.to_timedelta(column, unit="D"), "durations")


def dates(study, rng):
    frame = study.frame
    names = list(frame.select_dtypes("datetime"))
    column = frame[study.column]

    def all_written(convert, cause=None, **more):
        return Rewriting(frame.assign(**{name: convert(frame[name]) for name in names}), cause, **more)

    def as_text(form):
        return lambda column: column.dt.strftime(form)

    def as_number(form):
        return lambda column: column.dt.strftime(form).astype(float)

    yield "date objects", written(study, column.dt.date)
    for form in ("%Y-%m-%d", "%d%b%Y", "%B %d, %Y", "%d/%m/%Y", "%m/%d/%y", "%Y%m%d"):
        yield form, written(study, as_text(form)(column))
    for form in ("%d. %m. %Y", "%a %d/%m/%Y", "%d/%m/%YT00:00", "%d-%m-%y"):
        yield f"{form} stated", all_written(as_text(form), "not a date", options={"date_order": "dmy"})
    for form in ("%y%m%d", "%d%m%y", "%d%m%Y"):
        yield f"all {form}", all_written(as_number(form), "run together|not a date", blamed="|".join(names))
    for zone in ("Europe/London", "America/New_York", "Australia/Sydney"):
        yield zone, all_written(lambda column, zone=zone: column.dt.tz_localize(zone))
        yield (
            f"{zone} as text",
            all_written(lambda column, zone=zone: column.dt.tz_localize(zone).dt.strftime("%Y-%m-%dT%H:%M:%S%z")),
        )
    for program, zero in (("Excel", "1899-12-30"), ("Stata", "1960-01-01"), ("R", "1970-01-01")):
        yield (
            f"day numbers of {program}",
            written(study, (column - pd.Timestamp(zero)).dt.days, "day numbers", blamed="|".join(names)),
        )

    for form in ("%td", "%tdDD/NN/CCYY", "%tdCCYY-NN-DD", "%tc"):
        yield f"in Stata as {form}", Rewriting(in_stata(frame, study.column, form))
    yield "in Stata as %tm", Rewriting(in_stata(frame, study.column, "%tm"), "month")
    day_first = as_text("%d/%m/%Y")(column)
    as_excel_took_it = pd.to_datetime(day_first, format="%m/%d/%Y", errors="coerce")
    half_converted = as_excel_took_it.astype(object).where(as_excel_took_it.notna(), day_first)
    yield (
        "half converted by Excel",
        Rewriting(in_excel(frame.assign(**{study.column: half_converted})), "days up to 12|swapped"),
    )

    is_never = column.isna()
    text = as_text("%Y-%m-%d")(column)
    for placeholder in ("1900-01-01", "1970-01-01", "2099-12-31", "9999-12-31"):
        if is_never.any():
            cure = {"na_values": {study.column: [placeholder]}}
            yield f"{placeholder} for never", written(study, text.fillna(placeholder), MISSING, cure=cure)
        else:
            yield f"some {placeholder}", unknown_as(study, some_rows(study, rng, 12), placeholder, text)
    stored = column.astype("datetime64[s]").mask(
        is_never if is_never.any() else some_rows(study, rng, 12), "1900-01-01"
    )
    meant = frame.assign(**{study.column: column.mask(stored.dt.year == 1900)})
    cure = {"na_values": {study.column: ["1900-01-01"]}}
    yield "1900-01-01 as a date", written(study, stored, MISSING, meant=meant, cure=cure)
    if is_never.any():
        yield "the origin for never", written(study, column.fillna(frame["entered"]), "never")
    serial = all_written(lambda column: (column - pd.Timestamp("1899-12-30")).dt.days).data
    for code in (0, 99999):
        stray = unknown_as(study, some_rows(study, rng, 12), code, serial[study.column])
        stray.data = serial.assign(**{study.column: stray.data[study.column]})
        yield f"some {code} among day numbers", stray
    for year in ("0221", "2201", "1921"):
        row = some_rows(study, rng, 1)
        yield f"one year {year}", written(study, text.mask(row, year + text.str[4:]), r"row \d+")
    compact = all_written(as_number("%Y%m%d")).data
    for code in (99999999, 0, 2021034):
        stray = unknown_as(study, some_rows(study, rng, 1), code, compact[study.column], cause=r"row \d+")
        stray.data = compact.assign(**{study.column: stray.data[study.column]})
        yield f"one stray {code} among YYYYMMDD", stray


def ids(study, rng):
    column = study.frame[study.column]
    for kind in ("float64", "Int32", "str", "category"):
        yield f"as {kind}", written(study, column.astype(kind))
    names = column.map("Site {:03d}".format)
    yield "as names", written(study, names)
    yield "scientific", written(study, column.map("{:.2E}".format))
    yield "long", written(study, column + 10**17)
    if column.is_unique:
        return
    yield "long and rounded", written(study, (column + 10**17).astype(float), "rounds|one value")
    yield (
        "one in capitals",
        written(study, names.mask(some_rows(study, rng, 1), names.str.upper()), "differ only by|splits"),
    )
    yield "merged cells", written(study, names.mask(names.duplicated()), "merged cells")
    for code in (999, -9, "unknown"):
        yield f"some {code}", unknown_as(study, some_rows(study, rng, 12), code, cause=MISSING + "|splits")


def labels(study, rng):
    column = study.frame[study.column]
    text = column.map("level {}".format)
    for kind in ("object", "category"):
        yield f"as {kind}", written(study, column.astype(kind))
    yield "as names", written(study, text)
    yield "padded", written(study, text.mask(some_rows(study, rng, 12), " " + text + " "))
    yield (
        "one in capitals",
        written(study, text.mask(some_rows(study, rng, 1), text.str.upper()), "differ only by|within"),
    )
    for code in (999, -9):
        yield f"some {code}", unknown_as(study, some_rows(study, rng, 12), code, cause=MISSING + "|within")


def arms(study, rng):
    """As labels, of which the user names the control as the data spell it."""
    for name, rewriting in labels(study, rng):
        if rewriting.data[study.column].astype(str).str.contains("level").any():
            rewriting.options = {"design": nps.ClusterRandomized(arm=study.column, control="level 1")}
        yield name, rewriting
    codes = {1: "control", 2: "water", 3: "soap"}
    by_label = {"design": nps.ClusterRandomized(arm=study.column, control="control")}
    yield "labels on codes", Rewriting(labelled(study.frame, study.column, codes), options=by_label)


def copies(study, rng):
    column = study.frame[study.column]
    for kind in ("float64", "str", "category"):
        yield f"as {kind}", written(study, column.astype(kind))
    for name in (".imp", "_Imputation_", "X_Imputation_", "Imputation_", "_mi_m", "X_mi_m"):
        unstated = study.frame.rename(columns={study.column: name})
        yield (
            f"unstated {name}",
            Rewriting(unstated, "imputation=", {"imputation": None}, cure={"imputation": name}, blamed=name),
        )
    original = study.frame[column == 1].assign(**{study.column: 0})
    with_original = pd.concat([original, study.frame], ignore_index=True)
    yield "with the original data", Rewriting(with_original)
    as_in_spss = with_original[study.column].map({0: "Original data", 1: "1", 2: "2", 3: "3"}).astype("category")
    with_original.loc[original.index[:5], "score"] = np.nan
    yield "with the original data by name", Rewriting(with_original.assign(**{study.column: as_in_spss}))


def positions(study, rng):
    frame = study.frame
    both = "east|north"
    yield "as text", Rewriting(frame.astype({"east": str, "north": str}))
    yield "west of Greenwich", written(study, -frame["east"])
    yield "from 0 to 360", written(study, 360 - frame["east"])
    swapped = {"peers": nps.Nearby(["north", "east"], 120, degrees=True)}
    yield "swapped", Rewriting(frame, "latitude", swapped, blamed=both)
    yield (
        "degrees unstated",
        Rewriting(frame, "degrees=True", {"peers": nps.Nearby(["east", "north"], 120)}, blamed=both),
    )
    in_km = {"peers": nps.Nearby(["east", "north"], 0.12, degrees=True)}
    yield "radius in km", Rewriting(frame, "metres", in_km, blamed=both)
    for code in (0, -99, 999, np.nan):
        rows = some_rows(study, rng, 20)
        lost = frame.assign(east=frame["east"].mask(rows, code), north=frame["north"].mask(rows, code))
        yield f"no fix as {code}", Rewriting(lost, MISSING + "|fix|bias|out of range", blamed=both)


def edges(study, rng):
    listed = study.edges
    anything = "edge|pupil|friend"

    def given(edges, cause=None, **more):
        return Rewriting(study.frame, cause, {"peers": nps.Network(edges)}, blamed=anything, **more)

    for kind in ("float64", "str", "category"):
        yield f"as {kind}", given(listed.astype(kind))
    yield "as pairs", given(listed.to_numpy().tolist())
    yield "with a further column", given(listed.assign(strength=rng.uniform(size=len(listed))))
    yield "repeated", given(pd.concat([listed, listed.head(20)]))
    for form in ("{:,}", "{:g}", "{:.2e}", "{:.1f}"):
        yield f"ids as {form}", given(listed.map(form.format))
    wide = listed.assign(rank=listed.groupby("pupil").cumcount()).pivot(index="pupil", columns="rank", values="friend")
    yield "a column a friend", given(wide.add_prefix("friend_").reset_index())
    matrix = pd.crosstab(listed["pupil"], listed["friend"]).reindex(columns=study.frame["pupil"], fill_value=0)
    yield "adjacency frame", given(matrix.rename_axis(index=None, columns=None), "adjacency")
    yield "adjacency array", given(matrix.to_numpy(), "adjacency")


def ties(study, rng):
    """A network in which every tie is mutual."""
    once = pd.DataFrame(np.sort(study.edges.to_numpy()), columns=study.edges.columns).drop_duplicates()
    twice = pd.concat([once, once.set_axis(once.columns[::-1], axis=1)])
    yield "listed both ways", Rewriting(study.frame, options={"peers": nps.Network(twice)})
    cure = {"peers": nps.Network(once, directed=False)}
    yield (
        "listed once",
        Rewriting(study.frame, "directed=False", {"peers": nps.Network(once)}, cure=cure, blamed="edge"),
    )


def files(study, rng):
    """The whole study in two formats, drawn at random."""
    frame = study.frame
    writers = {
        "csv": lambda path: frame.to_csv(path, index=False),
        "txt": lambda path: frame.to_csv(path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y"),
        "parquet": frame.to_parquet,
        "xlsx": lambda path: frame.to_excel(path, index=False),
        "dta": lambda path: frame.to_stata(
            path, write_index=False, convert_dates=dict.fromkeys(frame.select_dtypes("datetime"), "td")
        ),
    }

    def writer(suffix):
        def write(folder):
            writers[suffix](folder / f"study.{suffix}")
            return folder / f"study.{suffix}"

        return write

    for suffix in rng.choice(list(writers), 2, replace=False):
        yield f"in {suffix}", Rewriting(writer(suffix))


FORMS = {
    form.__name__: form
    for form in (yes_no, ticks, numbers, times, dates, ids, labels, arms, copies, positions, edges, ties)
}
