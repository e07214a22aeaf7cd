"""Every public function, class and method documents each of its arguments."""

import inspect
import re

import npsaci_r as nps
from npsaci_r.learners.protocols import SurvivalLearner, TreatmentLearner
from npsaci_r.learners.response.protocols import ResponseLearner

PROTOCOLS = (SurvivalLearner, TreatmentLearner, ResponseLearner)


def public_callables():
    """Yield each one's name, itself and its documentation. A method has that of all that it overrides or implements."""
    for prefix, module in (("nps", nps), ("nps.datasets", nps.datasets)):
        for name in module.__all__:
            public = getattr(module, name)
            is_class = inspect.isclass(public) and not issubclass(public, Exception)
            if is_class or inspect.isfunction(public):
                yield f"{prefix}.{name}", public, public.__doc__ or ""
            for method_name, method in inspect.getmembers(public, inspect.isroutine) if is_class else []:
                if not method_name.startswith("_") and getattr(method, "__module__", "").startswith("npsaci_r"):
                    versions = [
                        getattr(base, method_name)
                        for base in (*public.__mro__, *PROTOCOLS)
                        if hasattr(base, method_name)
                    ]
                    yield (
                        f"{prefix}.{name}.{method_name}",
                        method,
                        "\n".join(version.__doc__ or "" for version in versions),
                    )


def undocumented(function, documentation):
    """Return the arguments that have no line of their own."""
    arguments = [name for name in inspect.signature(function).parameters if name != "self" and not name.startswith("_")]
    return [name for name in arguments if not re.search(rf"^ +\*{{0,2}}{name}: \S", documentation, re.MULTILINE)]


def test_every_public_argument_is_documented():
    missing = {name: undocumented(public, documentation) for name, public, documentation in public_callables()}
    assert {"nps.estimate", "nps.TypeB", "nps.Result.explain", "nps.datasets.Design.truth"} <= set(missing)
    assert {name: arguments for name, arguments in missing.items() if arguments} == {}


def test_only_a_line_of_its_own_documents_an_argument():
    assert undocumented(lambda a, b: None, "Of b: and more.\n\nArgs:\n    a: One.") == ["b"]
