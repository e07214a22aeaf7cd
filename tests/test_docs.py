"""The code in the docs runs, and prints what they say. A block after `<!-- not run -->` is left out."""

import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

import npsaci_r as nps
from npsaci_r.cli import main
from tests.helpers import require_in_r, run_r

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NEEDS_R = {"authors-code.md": pytest.mark.r("survival", "lme4")}


def blocks(page):
    found = re.findall(r"(<!-- not run -->\n)?```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    return [(language, code) for skipped, language, code in found if not skipped]


def session_in_r(page):
    """On a page that loads the R package: its R blocks, and the text blocks that follow one or open the page."""
    found = blocks(page)
    if not any("library(npsaci)" in code for _, code in found):
        return []
    before = ["r", *(language for language, _ in found)]
    return [
        block
        for block, last in zip(found, before, strict=False)
        if block[0] == "r" or (last, block[0]) == ("r", "text")
    ]


def run_r_file(code):
    Path("page.R").write_text(code, encoding="utf-8")
    return run_r("source('page.R', print.eval = TRUE, encoding = 'UTF-8')")


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=NEEDS_R.get(page.name, ())) for page in PAGES if blocks(page)]
)
def test_the_code_runs(page, tmp_path, monkeypatch, capsys, request):
    monkeypatch.chdir(tmp_path)
    nps.datasets.vaccine(100).to_csv("data.csv", index=False)
    names, in_one_session = {}, session_in_r(page)
    if in_one_session:
        request.getfixturevalue("r_package")
        if any("mice::" in code for _, code in in_one_session):
            require_in_r("mice")
        printed = run_r_file("".join(code for language, code in in_one_session if language == "r"))
        assert [code for language, code in in_one_session if language == "text" and code not in printed] == []
    for language, code in (block for block in blocks(page) if block not in in_one_session):
        if language == "python":
            exec(code, names)
        elif language == "r":
            run_r(code)
        elif language == "text":
            assert code in capsys.readouterr().out
        else:
            for command in code.replace("\\\n", "").splitlines():
                program, *words = shlex.split(command)
                assert program == "npsaci" and main(words) == 0
    pyplot.close("all")
    if page.name == "from-r.md":
        knitted = Path("analysis.md").read_text(encoding="utf-8")
        assert "percentage points (95% CI" in knitted and "|**Overall effect**" in knitted
        assert Path(re.search(r"!\[.*\]\((.+)\)", knitted)[1]).exists() and "## Error" not in knitted


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#([^)]+)", page.read_text(encoding="utf-8")):
        headings = re.findall(r"(?m)^#+ (.+)", (page.parent / (target or page.name)).read_text(encoding="utf-8"))
        assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_architecture_page_matches_the_layout():
    named = set(re.findall(r"`npsaci_r/([a-z]\w*)", (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")))
    assert named == {path.stem for path in (ROOT / "npsaci_r").glob("[a-z]*")} - {"py"}
