"""The code in the docs runs, and prints what they say. A block after `<!-- not run -->` is left out."""

import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

import npsaci_r as nps
from npsaci_r.cli import main
from tests.helpers import run_r

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_R = {"tutorial.md": pytest.mark.r("survival"), "from-r.md": pytest.mark.r("survival", "lme4")}


def blocks(page):
    found = re.findall(r"(<!-- not run -->\n)?```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    return [(language, code) for skipped, language, code in found if not skipped]


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=NEEDS_R.get(page.name, ())) for page in PAGES if blocks(page)]
)
def test_the_code_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    nps.datasets.vaccine(100).to_csv("data.csv", index=False)
    names = {}
    for language, code in blocks(page):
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_architecture_page_matches_the_layout():
    named = set(re.findall(r"`npsaci_r/(\w+)", (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")))
    assert named == {path.stem for path in (ROOT / "npsaci_r").glob("[a-z]*")} - {"py"}
