"""The Python side of the R package, and what holds the two sides to each other. r/tests has the rest."""

import base64
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import npsaci_r as nps
from npsaci_r.commands.bridge import FORMAT_VERSION, tasks
from npsaci_r.commands.bridge.serving import serve
from npsaci_r.commands.bridge.values import Tabulated, from_r, to_r
from npsaci_r.commands.bridge.wording import R_FUNCTIONS, R_METHODS, RWording
from npsaci_r.learners.r.environment import find_rscript
from npsaci_r.text import Text, option, using_wording
from tests.helpers import run_r

ROOT = Path(__file__).parents[2]
EXPORTS = set(re.findall(r"^export\((\w+)\)", (ROOT / "r" / "NAMESPACE").read_text(), re.MULTILINE))
needs_rscript = pytest.mark.skipif(find_rscript() is None, reason="R was not found")


@pytest.mark.parametrize(
    ("template", "r"),
    [
        ("Use `missing='drop'` to drop those (--missing).", 'Use missing = "drop" to drop those.'),
        ("Say which with `event_value=` (--event-value).", "Say which with `event_value`."),
        ("bounded must be `True` or `False`, not 2.", "bounded must be TRUE or FALSE, not 2."),
        ("Give `design=nps.Blocked()` (--design blocked), then.", "Give design = blocked(), then."),
        ("`policy=nps.TypeB([0.3, 0.6], reference=None)`", "policy = type_b(c(0.3, 0.6), reference = NULL)"),
        ("`TwoStage('arm', coins={{'a b': 0.2, 'c': 1}})`", 'two_stage("arm", coins = list(`a b` = 0.2, c = 1))'),
        ("(see `nps.TypeB(...)`)", "(see type_b(...))"),
        ("`na_values={{'âge': [-9, 999]}}`.", "na_values = list(`âge` = c(-9, 999))."),
        ("Use `AllOrNone`, and read TypeB at alpha = 0.3.", "Use all_or_none(), and read TypeB at alpha = 0.3."),
        ("`result.monotone()` helps; see `result.support`.", "monotone(fit) helps; see fit$support."),
        ("`result.plot('overlap')` or `result.scores()`", 'plot(fit, "overlap") or cluster_scores(fit)'),
        ("`Tfit_method` must be one of", "Tfit.method must be one of"),
        ("run: `brew install r && npsaci install-r-deps`", "run: brew install r && npsaci_setup(r_learners = TRUE)"),
        ("run: `'/my env/python' -m pip install 'rpy2>=3.6'`", "run: npsaci_setup(r_learners = TRUE)"),
        ("run: `pip install dask`", f'run: "{Path(sys.executable).as_posix()}" -m pip install dask'),
    ],
)
def test_messages_speak_r(template, r):
    assert RWording().show(Text(template)) == r


@pytest.mark.parametrize("name", ["seed=True", "size (--cm)", "result.support", "Risk(3)", "`by=`", "npsaci doctor"])
def test_the_users_own_text_is_left_alone(name):
    assert RWording().show(Text("Give {name} as `by=`.", name=name)) == f"Give {name} as `by`."
    assert RWording().show(name) == name


def test_a_text_is_put_into_rs_words_however_deep_it_lies():
    with using_wording(RWording()):
        sent = to_r({"notes": [option("by"), "by="], "printed": option("seed")})
    assert [item["levels"] for item in sent["values"]] == [["`by`", "by="], ["`seed`"]]


def test_a_frame_keeps_every_digit_missing_value_and_long_id():
    frame = pd.DataFrame({"x": [0.1 + 0.2, np.nan, np.inf], "é": ["NA", None, "b"], "id": [2**60 + 1, 2**60, 1]})
    x, text, ids = to_r(frame)["values"]
    np.testing.assert_array_equal(np.frombuffer(base64.b64decode(x["values"])), frame["x"])
    np.testing.assert_array_equal(np.frombuffer(base64.b64decode(text["values"])), [1, np.nan, 2])
    assert text["levels"] == ["NA", "b"]
    assert ids["levels"] == [str(2**60 + 1), str(2**60), "1"]


def test_a_wrong_setting_of_an_object_is_the_users_error():
    with pytest.raises(nps.InputError, match=r"no argument 'ntrees'\. Did you mean 'ntree'"):
        from_r({"class": "SurvivalForest", "arguments": {"map": {"ntrees": 5}}})
    with pytest.raises(nps.InputError, match="has no 'Unheard'"):
        from_r({"class": "Unheard", "arguments": {"map": {}}})


def test_an_r_function_is_never_guessed_between_its_times():
    function = Tabulated([1, 2, 4], [10, 20, 40])
    assert function(np.array([4.0, 1.0])).tolist() == [40, 10]
    with pytest.raises(nps.InputError, match="needs it at 3, 5"):
        function(np.array([3.0, 5.0]))


def served(folder, **changes):
    request = {"format_version": FORMAT_VERSION, "version": nps.__version__, "interactive": False, "task": "dataset"}
    arguments = {"map": {"name": "vaccine", "arguments": {"map": {"clusters": 3}}}}
    (folder / "request.json").write_text(json.dumps(request | {"arguments": arguments} | changes))
    events = []
    return serve(folder, events.append), events, (folder / "reply.json").exists()


def test_another_format_is_refused_and_another_release_is_named(tmp_path):
    status, [event], replied = served(tmp_path, format_version=99, version="7.0")
    assert (status, event["event"], replied) == (1, "error", False) and "formats 99 and 1" in event["text"]
    status, [event], replied = served(tmp_path, version="7.0")
    assert (status, event["event"], replied) == (0, "warning", True)
    assert "7.0" in event["text"] and nps.__version__ in event["text"]


def test_a_fault_of_ours_arrives_with_its_traceback(tmp_path, monkeypatch):
    monkeypatch.setitem(tasks.TASKS, "dataset", lambda *_, **__: 1 / 0)
    status, [event], _ = served(tmp_path)
    assert (status, event["kind"]) == (1, "internal") and "ZeroDivisionError" in event["traceback"]


def test_a_fit_outlives_a_fault_in_its_wording(result, tmp_path, monkeypatch):
    monkeypatch.setattr(nps.Result, "explain", lambda _: 1 / 0)
    result.save(tmp_path / "saved.csv")
    with pytest.warns(UserWarning, match="could not be put into words"):
        reply = tasks.read(tmp_path, tmp_path / "saved.csv")
    pd.testing.assert_frame_equal(reply["table"], result.table)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process's children itself")
@pytest.mark.parametrize("interrupts", ["default_int_handler", "SIG_IGN"])
def test_python_stops_when_r_is_killed(tmp_path, interrupts):
    served(tmp_path)
    child = (
        "import pathlib, sys, time; from npsaci_r.commands.bridge import serving\n"
        "serving.serve = lambda *_: [print(flush=True), *(time.sleep(0.1) for _ in range(600))]\n"
        "serving.main(pathlib.Path())"
    )
    starter = f"import signal, subprocess, sys; signal.signal(signal.SIGINT, signal.{interrupts}); "
    starter += f"subprocess.run([sys.executable, '-c', {child!r}])"
    with psutil.Popen([sys.executable, "-c", starter], stderr=subprocess.PIPE, cwd=ROOT) as parent:
        parent.stderr.readline()
        parent.kill()
        assert parent.communicate(timeout=30)[1] == b""  # the pipe closes when the orphan ends


def test_the_versions_agree():
    for file, field in (("DESCRIPTION", "Version"), ("r/DESCRIPTION", "Version"), ("CITATION.cff", "version")):
        assert f"\n{field}: {nps.__version__}\n" in (ROOT / file).read_text(encoding="utf-8")
    assert f"format_version <- {FORMAT_VERSION}L" in (ROOT / "r/R/bridge.R").read_text(encoding="utf-8")


def test_r_has_a_constructor_for_every_public_class():
    python_only = {"Result", "CustomPolicy", "CustomWeights"}  # python_object() serves the last two
    public = {name: getattr(nps, name) for name in nps.__all__}
    classes = {name for name, each in public.items() if inspect.isclass(each) and not issubclass(each, Exception)}
    assert classes - python_only - R_FUNCTIONS.keys() == set()
    assert {*R_FUNCTIONS.values(), *R_METHODS.values()} - EXPORTS == set()


def r_defaults(function):
    """Each argument of an R function with its default, as Python spells it; `...` stands for none."""
    listing = run_r(
        "for (file in list.files('r/R', full.names = TRUE)) source(file)\n"
        f"for (name in names(f <- formals({function}))) cat(name, deparse(f[[name]]), '\\n')",
        ROOT,
    )
    words = {"TRUE": "true", "FALSE": "false", "NULL": "null"}
    pairs = (line.partition(" ") for line in listing.splitlines())
    return {name: json.loads(words.get(text.strip(), text)) if text.strip() else ... for name, _, text in pairs}


def python_defaults(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name: ... if each.default is each.empty else each.default for each in parameters}


@needs_rscript
def test_r_has_every_option_of_estimate_with_its_default():
    in_r, in_python = r_defaults("npsaci"), python_defaults(nps.estimate)
    assert in_python.keys() - in_r.keys() == {"start", "time", "event", "response", "client"}
    assert in_r.keys() - in_python.keys() == {"formula", "subset", "na.action", "scheduler"}
    assert {name for name in in_r.keys() & in_python.keys() if in_python[name] not in (in_r[name], ...)} == {
        "treatment"
    }  # R tests missing()


@needs_rscript
def test_r_has_the_authors_function_as_python_has_it():
    in_r = {name.replace(".", "_"): default for name, default in r_defaults("estimator").items()}
    assert list(in_r.items()) == list(python_defaults(nps.estimator).items())
