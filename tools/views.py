"""Write what follows from the table of views: the type stub of their methods, and their functions in R.

Run it with `make views`, which also has roxygen2 make R's help pages.
"""

import ast
import inspect
import json
import re
import subprocess
import sys
import textwrap
from pathlib import Path

from npsaci_r.commands.bridge.wording import RWording
from npsaci_r.results.views.methods import method_of
from npsaci_r.view_table import VIEWS, View, imported
from tools.docstrings import docstring_of

ROOT = Path(__file__).parents[1]
STUB = ROOT / "npsaci_r" / "results" / "views" / "methods.pyi"
R_FILE = ROOT / "r" / "R" / "views_generated.R"
_HEADER = "# Generated from npsaci_r/view_table.py by `make views`: do not edit by hand.\n"
_WIDTH = 120
_STUB_OPENING = """
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from npsaci_r.results.contents import ResultTables
from npsaci_r.view_table import View

def method_of(view: View) -> Callable[..., pd.DataFrame]: ...

class Views(ResultTables):
"""


def stub() -> str:
    """Return the text of the stub, as ruff lays it out."""
    text = _HEADER + _STUB_OPENING + "\n".join(textwrap.indent(_stub_method(view), "    ") for view in VIEWS.values())
    for task in (["check", "--select=F401", "--fix-only"], ["format"]):
        command = [sys.executable, "-m", "ruff", *task, "--quiet", "--stdin-filename", str(STUB)]
        text = subprocess.run(command, input=text, capture_output=True, encoding="utf-8", check=True).stdout
    return text


def _stub_method(view: View) -> str:
    arguments = "self"
    if view.function:
        definition = ast.parse(inspect.getsource(imported(view.function))).body[0]
        assert isinstance(definition, ast.FunctionDef)
        definition.args.args[0] = ast.arg("self")
        arguments = ast.unparse(definition.args)
    decorator = "@property\n" if view.is_attribute else ""
    docstring = inspect.getdoc(method_of(view)) or ""
    if "\n" in docstring:
        docstring += "\n"
    body = textwrap.indent(f'"""{docstring}"""', "    ")
    return f"{decorator}def {view.name}({arguments}) -> pd.DataFrame:\n{body}\n"


def r_source() -> str:
    """Return the R code of every view that has no method written by hand."""
    tidy = ",\n".join(f'  "{view.name}"' for view in VIEWS.values() if view.is_tidy)
    functions = [_r_function(view) for view in VIEWS.values() if view.r_name]
    return "\n".join([_HEADER, f"# What tidy(what = ) can ask Python for.\ntidy_views <- c(\n{tidy}\n)\n", *functions])


def _r_function(view: View) -> str:
    method = method_of(view)
    docstring = docstring_of(method)
    _, *parameters = inspect.signature(method).parameters.values()
    formals = ["fit"]
    passed = ["fit", json.dumps(view.name)]
    comments = [_roxygen(f"@describeIn {view.r_page} {docstring.description}")]
    for parameter in parameters:
        name = parameter.name
        formals.append(
            name if parameter.default is parameter.empty else RWording().code(f"{name}={parameter.default!r}")
        )
        passed.append(f"{name} = {name}")
        comments.append(_roxygen(f"@param {name} {docstring.arguments[name]}"))
    call = f"ask_result({', '.join(passed)})"
    return "\n".join(
        [*comments, "#' @export", f"{view.r_name} <- function({', '.join(formals)}) {{", f"  {call}", "}\n"]
    )


def _roxygen(words: str) -> str:
    """Return one tag as comment lines, with any Python code in R's syntax."""
    words = re.sub(r"`([^`]+)`", lambda code: f"`{RWording().code(code[1]).strip('`')}`", " ".join(words.split()))
    return textwrap.fill(words, _WIDTH, initial_indent="#' ", subsequent_indent="#'   ", break_on_hyphens=False)


if __name__ == "__main__":
    STUB.write_text(stub(), encoding="utf-8")
    R_FILE.write_text(r_source(), encoding="utf-8")
    subprocess.run(["Rscript", "-e", 'roxygen2::roxygenise("r", load_code = "source")'], cwd=ROOT, check=True)
