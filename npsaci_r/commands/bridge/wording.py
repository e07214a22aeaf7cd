"""Messages as an R user would have them: R's names and syntax for the code in them, and no command-line flags."""

import ast
import json
import re
import sys

from npsaci_r.text import Wording
from npsaci_r.view_table import VIEWS

R_FUNCTIONS = {
    "nps.estimate": "npsaci",
    "nps.estimator": "estimator",
    "nps.ipcw": "npsaci_ipcw",
    "nps.check_data": "npsaci_check",
    "nps.pool": "npsaci_pool",
    "nps.plan_trial": "plan_trial",
    "nps.load": "read_npsaci",
    "nps.datasets.vaccine": "synthetic_vaccine",
    "TypeB": "type_b",
    "TargetCoverage": "target_coverage",
    "TPB": "tpb",
    "CIPS": "cips",
    "PPSS": "ppss",
    "AllOrNone": "all_or_none",
    "AsAssigned": "as_assigned",
    "Risk": "risk",
    "RMST": "rmst",
    "Transformed": "transformed",
    "MeanTime": "mean_time",
    "Mean": "mean_response",
    "Rate": "rate",
    "Bernoulli": "bernoulli",
    "Blocked": "blocked",
    "TwoStage": "two_stage",
    "ClusterRandomized": "cluster_randomized",
    "Network": "network",
    "Nearby": "nearby",
    "Sharing": "sharing",
    "Among": "among",
    "Confounding": "confounding",
    "Learners": "learners",
    "SurvivalStack": "learner_survival_stack",
    "HazardRegression": "learner_hazard",
    "SurvivalForest": "learner_forest",
    "RandomForestSRC": "learner_rfsrc",
    "Coxph": "learner_coxph",
    "TreatmentEnsemble": "learner_treatment_ensemble",
    "TreatmentStack": "learner_treatment_stack",
    "Dbarts": "learner_dbarts",
    "OffsetDbarts": "learner_offset_dbarts",
    "Glmer": "learner_glmer",
    "ResponseStack": "learner_response_stack",
    "Glm": "learner_glm",
}
R_METHODS = {
    "contrast": "policy_contrast",
    "report": "write_report",
    "save": "write_npsaci",
    **{view.name: view.r_name for view in VIEWS.values() if view.r_name},
}
_INSTALL_LEARNERS = "npsaci_setup(r_learners = TRUE)"
# Code that is no Python expression, or whose name in R follows no rule.
_SPELLINGS = {
    "npsaci doctor": "npsaci_doctor()",
    "npsaci check": "npsaci_check()",
    "npsaci install-r-deps": _INSTALL_LEARNERS,
    "npsaci install-r-deps --rpy2": _INSTALL_LEARNERS,
    "--scheduler": "scheduler",
    "Tfit_method": "Tfit.method",
    "Cfit_method": "Cfit.method",
    "Afit_method": "Afit.method",
}
_CONSTANTS = {True: "TRUE", False: "FALSE", None: "NULL"}


class RWording(Wording):
    """R's names and syntax for the code in a text, and no command-line flags."""

    def code(self, source: str) -> str:
        if source in _SPELLINGS:
            return _SPELLINGS[source]
        if " && " in source or "pip install " in source:
            return " && ".join(_shell_command(command) for command in source.split(" && "))
        if source.endswith("=") and source[:-1].isidentifier():
            return f"`{source[:-1]}`"
        # As the argument of a call, `name=value` and any expression both parse. A keyword may be left without a value.
        try:
            call = ast.parse(f"f({source.replace('=)', '=...)')})", mode="eval").body
        except (SyntaxError, ValueError):
            return source
        return _as_r(call).removeprefix("f(").removesuffix(")")

    def flag(self, brackets: str) -> str:
        return ""


def _shell_command(command: str) -> str:
    """Return what an R user runs in place of a command that installs something."""
    if "pip install " in command and "rpy2" in command:
        return _INSTALL_LEARNERS
    if command.startswith("pip install "):
        # The pip on the user's path is not that of the private environment.
        python = sys.executable.replace("\\", "/")
        return f'"{python}" -m {command}'
    return _SPELLINGS.get(command, command)


def _as_r(node: ast.expr) -> str:
    """Return a Python expression in R's syntax."""
    match node:
        case ast.Constant(value=bool() | None as value):
            return _CONSTANTS[value]
        case ast.Constant(value=str() as value):
            return json.dumps(value, ensure_ascii=False)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            is_vector = all(isinstance(item, ast.Constant | ast.UnaryOp) for item in items)
            return _call("c" if is_vector and items else "list", [_as_r(item) for item in items])
        case ast.Dict(keys=keys, values=values):
            pairs = [f"{_as_name(key)} = {_as_r(value)}" for key, value in zip(keys, values, strict=True) if key]
            return _call("list", pairs)
        case ast.Call(func=function, args=positional, keywords=keywords):
            name = ast.unparse(function)
            arguments = [_as_r(argument) for argument in positional]
            arguments += [f"{keyword.arg} = {_as_r(keyword.value)}" for keyword in keywords]
            if name.startswith("result."):
                method = name.removeprefix("result.")
                return _call(R_METHODS.get(method, method), ["fit", *arguments])
            return _call(_r_function(name) or name, arguments)
    name = ast.unparse(node)
    if name.startswith("result."):
        return "$".join(["fit", *name.split(".")[1:]])
    if function_name := _r_function(name):
        return _call(function_name, [])
    return name


def _call(function: str, arguments: list[str]) -> str:
    return f"{function}({', '.join(arguments)})"


def _r_function(name: str) -> str | None:
    return R_FUNCTIONS.get(name) or R_FUNCTIONS.get(name.removeprefix("nps."))


def _as_name(key: ast.expr) -> str:
    """Return a key as the name of an item of an R list, in backticks unless it is syntactic."""
    name = str(key.value) if isinstance(key, ast.Constant) else ast.unparse(key)
    return name if re.fullmatch(r"[A-Za-z][\w.]*", name) else f"`{name}`"
