"""Sentences that are put into words last, for Python, R or a report.

A message mixes our words, the user's own text, code, and terms for which the user may have a label. Once these are one
string they cannot be told apart, so a `Text` keeps them as separate parts until a `Wording` shows them.

A template marks its parts like this:

    {name}, {share:.0%}, {column!r}     a value, which is never reworded; a Text, or an error with one, keeps its parts
    {count:person|people}               the first words if the value is 1, and otherwise the second
    `missing='drop'`, `peers=`          Python code, which R is given in its own syntax; it may hold values
    (--missing)                         a flag or a command in brackets, which R is not given
    <cluster>, <Clusters>, <mu_1>       a term, for which a report may have the user's label or a plainer word
    [[; see `result.support`]]          a pointer for someone at a console, which a report leaves out

The terms that get other words are <cluster>, <clusters>, <treatment>, <if treated> and <if untreated>, for which the
user may have labels, and <mu>, <mu_1>, <mu_0> and <tau = >, which a report puts plainly. Each may start with a capital.
"""

import re
import string
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, NamedTuple, Self

_MARKUP = re.compile(
    r"\[\[(?P<pointer>.*?)\]\](?!\])|`(?P<code>[^`]+)`|(?P<flag> ?\((?:--|npsaci )[^()]*\))"
    r"|<(?P<term>[A-Za-z][\w =-]*)>",
    re.DOTALL,
)
_FORMATTER = string.Formatter()


class Part(NamedTuple):
    """One stretch of a text. Plain parts are our words and the user's values, which every wording shows as they are."""

    kind: Literal["plain", "code", "flag", "term", "policy"]
    content: str
    is_pointer: bool = False


class Wording:
    """How the marked parts of a text are shown. This one serves Python and the shell, and changes nothing."""

    shows_pointers = True

    def code(self, source: str) -> str:
        """Return a piece of Python code as the reader would type it."""
        return source

    def flag(self, brackets: str) -> str:
        """Return a command-line flag in brackets, with the space before it."""
        return brackets

    def term(self, name: str) -> str:
        """Return the reader's word for one of our terms."""
        return name

    def policy(self, name: str) -> str:
        """Return the reader's words for the policy that has this name in the tables."""
        return name

    def show(self, text: str) -> str:
        """Return the finished words. A plain string, such as a warning stored by an earlier release, stays as it is."""
        words = []
        for part in parts_of(text):
            if part.is_pointer and not self.shows_pointers:
                continue
            if part.kind == "plain":
                words.append(part.content)
            else:
                words.append(getattr(self, part.kind)(part.content))
        return "".join(words)


_CURRENT_WORDING: ContextVar[Wording | None] = ContextVar("wording", default=None)


def current_wording() -> Wording:
    """Return the wording of the front end that is being served: Python's, unless a `using_wording` block is open."""
    return _CURRENT_WORDING.get() or Wording()


@contextmanager
def using_wording(wording: Wording) -> Iterator[None]:
    """Show notices, summaries and explanations in this wording until the block ends."""
    token = _CURRENT_WORDING.set(wording)
    try:
        yield
    finally:
        _CURRENT_WORDING.reset(token)


def shown(text: str) -> str:
    """Return the finished words in the current wording. Call it last, just before a text is wrapped or printed."""
    return current_wording().show(text)


class Text(str):
    """A string, in Python's wording, that still knows its parts.

    `+` and `joined` keep the parts. An f-string or a method of `str` gives a plain string, which has none.

    Args:
        template: The sentence, marked as the module's docstring says. It must never hold the user's text.
        values: What fills the template's fields.
    """

    parts: tuple[Part, ...]

    def __new__(cls, template: str = "", /, **values: Any) -> Self:
        return cls.from_parts(_filled(template, values))

    @classmethod
    def from_parts(cls, parts: Iterable[Part]) -> Self:
        """Return the text that has these parts."""
        kept = tuple(part for part in parts if part.content)
        text = super().__new__(cls, "".join(part.content for part in kept))
        text.parts = kept
        return text

    def __add__(self, other: str) -> "Text":
        return Text.from_parts([*self.parts, *parts_of(other)])

    def __radd__(self, other: str) -> "Text":
        return Text.from_parts([*parts_of(other), *self.parts])

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy must not read the finished words as a template.
        return from_json, (as_json(self),)


class Notice(Text):
    """A note or a warning that is kept with a result.

    Args:
        code: What kind of notice this is, such as "few-clusters". Code asks this, and never searches the words.
        template: As for `Text`.
        values: As for `Text`. They are kept as they were printed.
    """

    code: str
    values: dict[str, str]

    def __new__(cls, code: str, template: str, /, **values: Any) -> Self:
        notice = cls.from_parts(_filled(template, values))
        notice.code = code
        notice.values = {name: str(value) for name, value in values.items()}
        return notice


def parts_of(text: str) -> tuple[Part, ...]:
    """Return the parts of a Text. Any other string is one plain part."""
    if isinstance(text, Text):
        return text.parts
    return (Part("plain", text),)


def text_of(raised: BaseException | str) -> str:
    """Return the message of an error or a warning, with its parts if it has any."""
    if isinstance(raised, str):
        return raised
    if len(raised.args) == 1 and isinstance(raised.args[0], Text):
        return raised.args[0]
    return str(raised)


def code_of(text: str) -> str | None:
    """Return a notice's code, or None for any other string."""
    return text.code if isinstance(text, Notice) else None


def joined(separator: str, texts: Iterable[str]) -> Text:
    """Return the texts that are not empty, with the separator between them."""
    parts: list[Part] = []
    for text in filter(None, texts):
        if parts:
            parts.append(Part("plain", separator))
        parts.extend(parts_of(text))
    return Text.from_parts(parts)


def term(name: str) -> Text:
    """Return a term that is known only when the code runs, such as an estimand's name."""
    return Text.from_parts([Part("term", name)])


def policy_name(name: str) -> Text:
    """Return a policy's name in the tables. The user may have chosen it, so it is never taken for a term."""
    return Text.from_parts([Part("policy", name)])


def option(name: str) -> Text:
    """Return an option as both Python and the command line spell it."""
    return Text("`{name}=` (--{flag})", name=name, flag=name.replace("_", "-"))


def as_json(text: str) -> Any:
    """Return JSON values from which `from_json` makes the same text again."""
    if not isinstance(text, Text):
        return text
    stored: dict[str, Any] = {"parts": [list(part) for part in text.parts]}
    if isinstance(text, Notice):
        stored |= {"code": text.code, "values": text.values}
    return stored


def from_json(stored: Any) -> str:
    """Return the text that `as_json` stored."""
    if isinstance(stored, str):
        return stored
    parts = [Part(*part) for part in stored["parts"]]
    if "code" not in stored:
        return Text.from_parts(parts)
    notice = Notice.from_parts(parts)
    notice.code = stored["code"]
    notice.values = dict(stored["values"])
    return notice


def _filled(template: str, values: dict[str, Any]) -> Iterator[Part]:
    """Yield the parts of a template. Its marks are found before the values go in, so no value can pass for a mark."""
    position = 0
    for mark in _MARKUP.finditer(template):
        yield from _with_values(template[position : mark.start()], values)
        position = mark.end()
        if mark["pointer"] is not None:
            yield from (part._replace(is_pointer=True) for part in _filled(mark["pointer"], values))
        elif mark["code"]:
            yield Part("code", mark["code"].format(**values))
        elif mark["flag"]:
            yield Part("flag", mark["flag"].format(**values))
        else:
            yield Part("term", mark["term"])
    yield from _with_values(template[position:], values)


def _with_values(words: str, values: dict[str, Any]) -> Iterator[Part]:
    """Yield the parts of unmarked words, whose fields are filled as by `str.format`."""
    for literal, field, form, conversion in _FORMATTER.parse(words):
        yield Part("plain", literal)
        if field is None:
            continue
        value, _ = _FORMATTER.get_field(field, (), values)
        if isinstance(value, BaseException) and not conversion:
            value = text_of(value)
        if isinstance(value, Text) and not form and not conversion:
            yield from value.parts
        elif form and "|" in form:
            singular, plural = form.split("|")
            yield Part("plain", singular if value == 1 else plural)
        else:
            yield Part("plain", format(_FORMATTER.convert_field(value, conversion), form or ""))
