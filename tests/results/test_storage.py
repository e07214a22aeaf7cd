import json
from pathlib import Path

import pandas as pd
import pytest
import rdata

import npsaci_r as nps
from npsaci_r.data.formats.r_stream import unserialize
from npsaci_r.text import Notice, Text, code_of, parts_of
from tests.helpers import cell, fit, run_r, same

SUFFIXES = ["csv", "parquet", "rds"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_saved_result_opens_whole(data, tmp_path, suffix):
    policies = [nps.TypeB([0.3, 0.6], 0.5, name="=größe"), nps.TPB(0.4)]
    result = fit(data, policy=policies, splits=2, keep_scores=True)
    result.save(tmp_path / f"out.{suffix}")
    loaded = nps.load(tmp_path / f"out.{suffix}")
    assert same(loaded, result) and loaded.settings == result.settings
    assert repr(loaded) == repr(result) and repr(loaded.diagnostics) == repr(result.diagnostics)
    for view in (
        lambda each: each.effects("ratio", "both"),
        lambda each: each.interference_test("band"),
        lambda each: each.contrast(("TPB", 0.4), ("=größe", 0.3)),
        nps.Result.scores,
    ):
        pd.testing.assert_frame_equal(view(loaded), view(result))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_result_without_tests_or_learners_opens(data, tmp_path, suffix):
    result = nps.ipcw(
        data, cluster="id", time="Y", event="D", treatment="A", policy=nps.TypeB(0.5), outcome=nps.Risk(3)
    )
    result.save(tmp_path / f"out.{suffix}")
    assert repr(nps.load(tmp_path / f"out.{suffix}")) == repr(result)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_format_1_still_opens(suffix):
    folder = Path(__file__).parents[1] / "data"
    loaded = nps.load(folder / f"result-format-1.{suffix}")
    pd.testing.assert_frame_equal(loaded.table, pd.read_csv(folder / "result-format-1.csv"))
    assert loaded.seed == 1 and len(loaded.scores()) == 40 and "Effective clusters" in repr(loaded)


def test_format_2_still_opens():
    folder = Path(__file__).parents[1] / "data"
    loaded = nps.load(folder / "result-format-2.csv")
    pd.testing.assert_frame_equal(loaded.table, pd.read_csv(folder / "result-format-2.csv"))
    assert set(loaded.support["supported"]) == {True, False} and len(loaded.scores()) == 240
    assert set(loaded.sensitivity["person"]) >= {1.25} and len(loaded.subgroup_differences()) == 16
    assert "x2" in repr(loaded) and "Findings" in loaded.explain()


def test_format_3_still_opens():
    folder = Path(__file__).parents[1] / "data"
    loaded = nps.load(folder / "result-format-3.parquet")
    pd.testing.assert_frame_equal(loaded.table, pd.read_parquet(folder / "result-format-3.parquet"))
    assert set(loaded.table["among"]) == {"eligible", "ineligible", "everyone"} and "villages" in loaded.explain()
    assert len(loaded.randomization_test()) == 7 and len(loaded.complier_effects()) == 2


def test_format_4_still_opens():
    path = Path(__file__).parents[1] / "data" / "result-format-4.parquet"
    loaded = nps.load(path)
    pd.testing.assert_frame_equal(loaded.table, pd.read_parquet(path))
    assert len(loaded.trend()) == 8 and len(loaded.unadjusted()) > 0 and "ten points of coverage" in loaded.explain()


@pytest.mark.parametrize(
    ("name", "views"),
    [
        ("small-trial", ["scores", "vcov", "randomization_test", "subgroup_differences", "subgroup_test"]),
        ("eligible-uptake", ["vcov", "uptake", "complier_effects", "randomization_test"]),
        ("pooled", ["vcov", "missing_information", "subgroup_differences", "subgroup_test"]),
    ],
)
def test_trials_saved_in_format_3_open_whole(name, views, tmp_path):
    path = Path(__file__).parents[1] / "data" / f"{name}-0bf4636.parquet"
    loaded = nps.load(path)
    pd.testing.assert_frame_equal(loaded.table, pd.read_parquet(path))
    assert "Findings" in loaded.explain()
    loaded.report(tmp_path / "report.html")
    loaded.save(tmp_path / "again.csv")
    again = nps.load(tmp_path / "again.csv")
    for view in views:
        assert len(getattr(loaded, view)()) > 0
        pd.testing.assert_frame_equal(getattr(again, view)(), getattr(loaded, view)())


def test_a_contrast_from_format_2_has_no_interval_where_the_support_table_says_so():
    loaded = nps.load(Path(__file__).parents[1] / "data" / "result-format-2.csv")
    (policy, described), *_ = loaded.settings.policies.items()
    overall = loaded.table.query("estimand == 'oe' and policy == @policy")
    assert overall["se"].isna().any() and overall["se"].notna().any()
    for theta, rows in overall.groupby("theta"):
        compared = loaded.contrast((policy, theta), (policy, described["reference"]))
        pd.testing.assert_frame_equal(compared[["est", "se"]], rows[["est", "se"]].reset_index(drop=True))


def test_messages_are_saved_both_as_words_and_with_their_parts(data, tmp_path):
    result = fit(data)
    warning = Notice("an-example", "Give `by={name!r}` (--by) for these <clusters>.", name="<age>")
    note = Text("Try `missing='drop'`.")
    result.diagnostics.warnings[:] = ["A plain `string`.", warning]
    result.settings.notes = [note]
    result.save(tmp_path / "out.csv")
    assert json.loads((tmp_path / "out.csv.json").read_text())["warnings"] == ["A plain `string`.", str(warning)]
    loaded = nps.load(tmp_path / "out.csv")
    assert list(map(parts_of, loaded.diagnostics.warnings)) == list(map(parts_of, result.diagnostics.warnings))
    assert code_of(loaded.diagnostics.warnings[1]) == "an-example" and parts_of(loaded.settings.notes[0]) == note.parts


def test_the_covariances_are_saved_without_the_scores(result, tmp_path):
    result.save(tmp_path / "out.parquet")
    pd.testing.assert_frame_equal(nps.load(tmp_path / "out.parquet").vcov(), result.vcov())


def test_other_tools_read_the_table(result, tmp_path):
    for suffix, read in (("csv", pd.read_csv), ("parquet", pd.read_parquet)):
        result.save(tmp_path / f"out.{suffix}")
        pd.testing.assert_frame_equal(read(tmp_path / f"out.{suffix}"), result.table)


def test_the_rdata_package_reads_what_our_parser_does(result, tmp_path):
    result.save(tmp_path / "out.rds")
    theirs = rdata.conversion.convert(rdata.parser.parse_file(tmp_path / "out.rds").object.attributes)["npsaci_r"]
    assert unserialize((tmp_path / "out.rds").read_bytes()).texts("npsaci_r") == list(theirs)


@pytest.mark.r
def test_r_reads_the_rds(result, tmp_path):
    result.save(tmp_path / "out.rds")
    code = 'd <- readRDS("out.rds"); cat(class(d), nrow(d), sprintf("%.17g", subset(d, estimand == "de")$est[1]))'
    kind, rows, value = run_r(code, tmp_path).split()
    assert (kind, int(rows), float(value)) == ("data.frame", 42, cell(result.table, "de", 0.3, 3)["est"])


def test_text_never_runs_as_a_formula(data, tmp_path):
    fit(data, policy=nps.TypeB(0.5, name="=1+1")).save(tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert set(table["policy"]) == {"'=1+1"} and table["PCL"].min() < 0


def test_what_cannot_be_loaded_says_why(result, tmp_path):
    path, companion = tmp_path / "out.csv", tmp_path / "out.csv.json"
    result.save(path)
    path.write_text(path.read_text().replace("mu_0", "edited"))
    with pytest.raises(nps.InputError, match="has changed since"):
        nps.load(path)
    assert same(nps.load(companion), result)
    companion.write_text(json.dumps({"format_version": 99}))
    with pytest.raises(nps.InputError, match="format version 99"):
        nps.load(path)
    companion.write_text("{")
    with pytest.raises(nps.InputError, match="damaged"):
        nps.load(path)


def test_a_failed_save_keeps_the_old_file(result, tmp_path, monkeypatch):
    def full_disk(path, *_):
        path.write_text("half")
        raise OSError("No space left on device")

    (tmp_path / "out.parquet").write_text("old")
    monkeypatch.setattr("npsaci_r.results.storage._write_parquet", full_disk)
    with pytest.raises(OSError, match="No space"):
        result.save(tmp_path / "out.parquet")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
