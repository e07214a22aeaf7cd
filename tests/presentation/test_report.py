import html
import json
import os
import re
import shutil
import subprocess

import pytest

import npsaci_r as nps
from tests.helpers import cell, fit, small_cohort

HOSTILE = '"><script>x</script>$\\a$'
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
FLAGS += "--disable-component-update --disable-sync --dump-dom"
# Frames give each width exactly, which a window's size does not.
MEASURE = """
addEventListener("load", () => document.body.textContent = JSON.stringify([...Array(frames.length).keys()].map(i => {
  const page = frames[i].document, all = selector => [...page.querySelectorAll(selector)];
  all("details").forEach(each => each.open = true);
  return {
    overflow: Math.max(...all("html, .scroll").map(each => each.scrollWidth - each.clientWidth)),
    pixels: all("img").map(each => each.naturalWidth),
    headings: all("h1, h2").map(each => each.textContent),
    scripts: all("script").length,
    deadLinks: all("a[href^='#']").filter(each => !page.getElementById(each.hash.slice(1))).length,
    tableBeforeFigures: all("table")[0].getBoundingClientRect().top < all("img")[0].getBoundingClientRect().top,
  };
})));
"""


def written(result, folder, **options):
    result.report(folder / "report.html", **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def visible(page):
    return " ".join(html.unescape(re.sub(r"<style>.*</style>|<[^>]*>", " ", page, flags=re.DOTALL)).split())


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):

    data = small_cohort().rename(columns={"x1": HOSTILE}).assign(kind=lambda data: data["x2"].map({0: HOSTILE, 1: "b"}))
    result = fit(data, covariates=[HOSTILE], by="kind", policy=nps.TypeB([0.3, 0.6], name=HOSTILE))
    return result, written(result, tmp_path_factory.mktemp("report"), title=HOSTILE, time_unit=HOSTILE)


def test_the_report_is_self_contained_and_escapes_text(hostile):
    result, page = hostile
    for text in (page, result._repr_html_()):
        assert "<script" not in text and "&lt;script&gt;" in text and "few clusters (60)" in text
    assert page.count("<img") == 4 and "bootstrap" in page
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|srcset|href)="([^"]*)', page))


def test_the_report_in_a_browser_at_desktop_and_phone_width(hostile, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        (pytest.fail if os.environ.get("NPSACI_REQUIRE_BROWSER") else pytest.skip)("Chromium is not on the path")
    frames = "".join(f'<iframe width={width} srcdoc="{html.escape(hostile[1])}"></iframe>' for width in (1280, 360))
    (tmp_path / "frames.html").write_text(f"<meta charset=utf-8><script>{MEASURE}</script>{frames}", encoding="utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *FLAGS.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run([*command, (tmp_path / "frames.html").as_uri()], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    desktop, phone = json.loads(html.unescape(re.search(r"<body>(.*)</body>", done.stdout)[1]))
    for seen in (desktop, phone):
        assert seen["headings"][:5] == [HOSTILE, "Findings", "The study", "Figures", "Diagnostics"]
        assert (seen["overflow"], seen["scripts"], seen["deadLinks"], seen["tableBeforeFigures"]) == (0, 0, 0, True)
    assert len(phone["pixels"]) == 4 and 0 < min(phone["pixels"]) <= max(phone["pixels"]) < min(desktop["pixels"])


def test_the_manuscript_table_holds_the_effects(example, tmp_path):
    result = example("released")
    text = visible(written(result, tmp_path)).replace("\N{MINUS SIGN}", "-")
    means = [100 * cell(result.table, "mu_0", theta)["est"] for theta in (0.6, 0.4)]
    difference = 100 * cell(result.table, "se_0", 0.6)[["est", "PCL", "PCU"]]
    ratio = cell(result.effects("ratio"), "se_0", 0.6)[["est", "PCL", "PCU"]]
    p = result.tidy().query("term == 'se_0' and theta == 0.6")["p.value"].item()
    numbers = "{:.1f} vs {:.1f} {:.1f} ({:.1f}, {:.1f}) {:.2f} ({:.2f}, {:.2f}) {:.2f}"
    row = numbers.format(*means, *difference, *ratio, p)
    assert f"Spillover effect on the untreated \N{GREEK SMALL LETTER ALPHA} = 0.6 vs 0.4 {row}" in text


def test_a_response_has_no_word_of_time_nor_a_meaningless_ratio(example, tmp_path):
    result = example("cost")
    report = visible(written(result, tmp_path))
    assert "Low arm vs control arm unsupported" in report and "Its stack gave weights" in report
    assert "Ratio" not in report
    labels = [panel.get_xlabel() for kind in ("effects", "curves") for panel in result.plot(kind).axes]
    for text in (report, repr(result), result.explain(), visible(result._repr_html_()), *labels):
        text = " ".join(text.split()).replace("causal survival analysis with", "")  # the paper's title
        assert not re.search(r"\b(times?|tau|censor\w*|follow-up|survival|events?|risk|nan)\b", text, re.IGNORECASE)


def test_extrapolations_are_starred_and_untested(example, tmp_path):
    text = visible(written(example("extrapolated"), tmp_path))
    assert re.search(r"= 1 vs 0.3 \S+ \(\S+ \S+\)\* ", text) and "* Unsupported by the data" in text
    assert not re.search(r"\)\* <?0\.\d+ [^(]", text)


def test_a_report_is_not_written_under_another_formats_name(result, tmp_path):
    with pytest.raises(nps.InputError, match=r"name it r\.html"):
        result.report(tmp_path / "r.pdf")
    assert not list(tmp_path.iterdir())


def test_a_sensitivity_analysis_has_its_section(example, tmp_path):
    result = example("confounded")
    section = written(result, tmp_path).split('<h2 id="confounding">')[1].split("<h2")[0]
    ratio = result.tipping_points().query("estimand == 'de' and theta == 0.5 and tau == 6")["person"].iloc[0]
    assert f"= 0.5, estimate {ratio:.2f}" in visible(section) and "For scale" in section and "<img" in section
