"""Messages as an R user would have them: R's names and syntax for the code in them, and no command-line flags."""

import ast
import json
import re
import sys

from npsaci_r.options import DECLARED
from npsaci_r.text import Text, Wording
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
_PHRASES = {
    r"(?:'[^'\n]+'|\S+) -m pip install .?rpy2.*|npsaci install-r-deps( --rpy2)?": "npsaci_setup(r_learners = TRUE)",
    r" \(npsaci check\)": "",
    r"\bnpsaci doctor\b": "npsaci_doctor()",
    # The pip on the user's path is not that of the private environment.
    r"(?<=run: )pip install": '"{}" -m pip install'.format(sys.executable.replace("\\", "/")),
    r"--scheduler\b": "scheduler",
    r"\b([TCA]fit)_method\b": r"\1.method",
}
_CONSTANTS = {True: "TRUE", False: "FALSE", None: "NULL"}
_CLASSES = "|".join(name for name in R_FUNCTIONS if "." not in name)
_KEYWORDS = "|".join(
    [
        *DECLARED,
        "coins",
        "strata",
        "degrees",
        "icc",
        "cv",
        "sd",
        "mean",
        "reduction",
        "estimands",
        "reference",
        "scale",
        "taus",
        "thetas",
        "time_unit",
    ]
)
_QUOTED = r"""(?<!\w)'[^'\n]*'(?!\w)|"[^"\n]*\""""
# Quoted text is the user's own, and is matched only to be passed over. A bare class's name is also the name of a
# policy or an outcome in the tables, so it counts as code only where it is advised.
_START = re.compile(
    rf"(?P<quoted>{_QUOTED})|(?P<flag>\s*\(--[a-z][^()]*\))"
    rf"|(?<![\w./\\$-])(?:(?P<keyword>{_KEYWORDS})=(?!=)"
    rf"|(?P<advised>(?<=\b[Uu]se )(?:{_CLASSES})\b(?!\())"
    rf"|(?:nps|result)\.(?!(?:csv|parquet|rds|html|pdf|png|svg|tiff)\b)[A-Za-z]"
    rf"|(?:{_CLASSES})\(|(?:True|False)\b)"
)
_TOKEN = re.compile(rf"{_QUOTED}|[\w.+-]*\w|\.\.\.|.", re.DOTALL)


class RWording(Wording):
    """R's names and syntax for the code in a text, and no command-line flags."""

    def code(self, source: str) -> str:
        if source in _COMMANDS:
            return _COMMANDS[source]
        if source.endswith("=") and source[:-1].isidentifier():
            return f"`{source[:-1]}`"
        # As the argument of a call, `name=value` and any expression both parse. A keyword may be left without a value.
        try:
            call = ast.parse(f"f({source.replace('=)', '=...)')})", mode="eval").body
        except SyntaxError:
            return source
        return _as_r(call).removeprefix("f(").removesuffix(")")

    def flag(self, brackets: str) -> str:
        return ""


_COMMANDS = {
    "npsaci doctor": "npsaci_doctor()",
    "npsaci check": "npsaci_check()",
    "npsaci install-r-deps": "npsaci_setup(r_learners = TRUE)",
    "npsaci install-r-deps --rpy2": "npsaci_setup(r_learners = TRUE)",
}


def in_r_words(text: str) -> str:
    if isinstance(text, Text):
        return RWording().show(text)
    for pattern, replacement in _PHRASES.items():
        text = re.sub(pattern, replacement, text)
    parts, done = [], 0
    while found := _START.search(text, done):
        parts.append(text[done : found.start()])
        done = found.end()
        if found["quoted"]:
            parts.append(found[0])
        elif found["flag"]:
            continue
        elif found["advised"]:
            parts.append(f"{R_FUNCTIONS[found[0]]}()")
        elif found["keyword"]:
            code, done = _expression(text, done)
            parts.append(f"{found['keyword']} = {code}" if code else f"`{found['keyword']}`")
        else:
            code, end = _expression(text, found.start())
            parts.append(code or found[0])
            done = max(end, done)
    return "".join(parts) + text[done:]


def _expression(text: str, start: int) -> tuple[str, int]:
    """The Python expression that starts here as R, and its end; or nothing, and the start."""
    depth = 0
    for token in _TOKEN.finditer(text, start):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if depth <= 0 and not text.startswith("(", token.end()):
            try:
                return _as_r(ast.parse(text[start : token.end()], mode="eval").body), token.end()
            except (SyntaxError, ValueError):
                break
    return "", start


def _as_r(node: ast.expr) -> str:
    match node:
        case ast.Constant(value=bool() | None as value):
            return _CONSTANTS[value]
        case ast.Constant(value=str() as value):
            return json.dumps(value, ensure_ascii=False)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            plain = all(isinstance(each, ast.Constant | ast.UnaryOp) for each in items)
            return f"{'c' if plain else 'list'}({', '.join(map(_as_r, items))})"
        case ast.Dict(keys=keys, values=values):
            pairs = (f"{_as_name(key)} = {_as_r(value)}" for key, value in zip(keys, values, strict=True) if key)
            return f"list({', '.join(pairs)})"
        case ast.Call(func=function, args=positional, keywords=keywords):
            name = ast.unparse(function)
            arguments = [*map(_as_r, positional), *(f"{each.arg} = {_as_r(each.value)}" for each in keywords)]
            if name.startswith("result."):
                method = name.removeprefix("result.")
                return f"{R_METHODS.get(method, method)}({', '.join(['fit', *arguments])})"
            return f"{_r_function(name) or name}({', '.join(arguments)})"
    name = ast.unparse(node)
    if name.startswith("result."):
        return "$".join(["fit", *name.split(".")[1:]])
    return f"{function_name}()" if (function_name := _r_function(name)) else name


def _r_function(name: str) -> str | None:
    return R_FUNCTIONS.get(name) or R_FUNCTIONS.get(name.removeprefix("nps."))


def _as_name(key: ast.expr) -> str:
    name = str(key.value) if isinstance(key, ast.Constant) else ast.unparse(key)
    return name if re.fullmatch(r"[A-Za-z][\w.]*", name) else f"`{name}`"
