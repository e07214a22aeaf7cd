"""R is given a message's code in its own syntax only where a Text marks it. This searches the source for the rest."""

import ast
import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "npsaci_r"
# The shell is the only reader of these, and the R wording spells code in order to translate it.
NOT_FOR_R = re.compile(r"cli\.py|commands/(?!bridge/|doctor)|commands/bridge/wording\.py|released_paths\.py")
CODE = re.compile(
    r"(?<![\w-])[a-z][a-z_]+=(?![=\"])"  # missing='drop', but no attribute of HTML
    r"|\b(?:nps|result)\.(?!csv|parquet|rds)[A-Za-z]"
    r"|\(--[a-z{]"
    r"|\b(?:True|False)\b"
    r"|\bnpsaci (?:check|doctor|install-r-deps)"
)
MARKED = re.compile(r"`[^`]+`|\(--[^()]*\)|\(npsaci [^()]*\)")
PANDAS = re.compile(r"pandas\.\w+\([^()]*\)")  # advice on a class that only Python has
TEMPLATE_POSITION = {"Text": 0, "Notice": 1}
GIVE_TEXTS = {"Text", "Notice", "option", "term", "joined"}


def called(node):
    return ast.unparse(node.func) if isinstance(node, ast.Call) else ""


def words_of(node):
    if isinstance(node, ast.JoinedStr):
        return "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def is_no_message(node):
    """Docstrings, reprs and patterns are never shown to R as sentences, and a Part is marked already."""
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Constant)
    if isinstance(node, ast.FunctionDef):
        return node.name == "__repr__"
    if isinstance(node, ast.keyword):
        return node.arg == "flags"  # what a view needs, for the shell
    return called(node).startswith("re.") or called(node) == "Part"


def faults(node, is_template=False):
    """Yield the line and the fault of each message under this node."""
    if is_no_message(node):
        return
    words = words_of(node)
    if words is None:
        position = TEMPLATE_POSITION.get(called(node))
        template = node.args[position] if position is not None and len(node.args) > position else None
        for child in ast.iter_child_nodes(node):
            passes_on = is_template and isinstance(node, ast.BinOp | ast.IfExp)
            yield from faults(child, child is template or passes_on)
        return
    if isinstance(node, ast.JoinedStr) and any(called(inner) in GIVE_TEXTS for inner in ast.walk(node)):
        yield node.lineno, "an f-string flattens a Text"
    # A template may be named before it is used, so backticks show one too.
    is_template = is_template or (isinstance(node, ast.Constant) and "`" in words)
    words = PANDAS.sub("", words)
    if code := CODE.search(MARKED.sub("", words) if is_template else words):
        yield node.lineno, f"{code[0]} is not marked"


def test_every_message_marks_its_code_and_flags():
    unmarked = [
        f"{name}:{line}: {fault}"
        for path in sorted(PACKAGE.rglob("*.py"))
        if not NOT_FOR_R.match(name := path.relative_to(PACKAGE).as_posix())
        for line, fault in faults(ast.parse(path.read_text(encoding="utf-8")))
    ]
    assert not unmarked, "\n".join(unmarked)


@pytest.mark.parametrize(
    ("source", "count"),
    [
        ("""InputError("Use missing='drop'.")""", 1),
        ("""notes.append(f"{name} is odd; see result.support.")""", 1),
        ("""notify("Name it (--name).")""", 1),
        ("""InputError(f"Give {option('by')}.")""", 1),
        ("""Text("Use nps.Blocked() (--design).")""", 1),
        ("""Text("Use `nps.Blocked()` (--design) or {other}.", other="by='sex'")""", 1),
        ("""Notice("a-code", "Use `missing='drop'` (--missing).")""", 0),
        ("""InputError(f"Column {name!r} is empty.")""", 0),
    ],
)
def test_the_search_tells_marked_messages_from_plain_ones(source, count):
    assert len(list(faults(ast.parse(source)))) == count
