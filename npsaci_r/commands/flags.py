"""Flags in sections, and the command that lists them so and notices one given twice."""

from collections import Counter
from typing import Any

import click

from npsaci_r.options import DECLARED, Options
from npsaci_r.text import Notice

_REPEATED = "npsaci.repeated"
_NEGATIONS = {"bounded": "--unbounded"}
_SHORT = {"n_jobs": ["-j"]}
_REQUIRED = ("cluster",)


class Flag(click.Option):
    def __init__(self, *arguments: Any, section: str = "Options", **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.section = section


def flag(section: str, *names: str, **options: Any) -> Any:
    return click.option(*names, cls=Flag, section=section, **options)


def declared(section: str, required: bool = True) -> list[Any]:
    """A flag for each of a section's options that has a plain one. Left out, it is None: the default is Python's."""
    flags = []
    for name, each in DECLARED.items():
        if each.section != section or each.flag is None:
            continue
        word, default = name.replace("_", "-"), getattr(Options, name)
        form: dict[str, Any] = {"multiple": each.repeats, "help": each.help}
        if each.flag is bool:
            word += "" if default is False else "/" + _NEGATIONS.get(name, f"--no-{word}")
            form |= {"is_flag": True, "default": None}
        elif isinstance(each.flag, str):
            form["metavar"] = each.flag
        else:
            form["type"] = click.Choice(each.flag) if isinstance(each.flag, tuple) else each.flag
        if default is not None and default is not False:
            form["help"] += f" Default: {'on' if default is True else default}."
        flags.append(flag(section, f"--{word}", *_SHORT.get(name, []), required=required and name in _REQUIRED, **form))
    return flags


class SectionedCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        given = Counter(self.make_parser(ctx).parse_args(list(args))[2])
        ctx.meta[_REPEATED] = [each.opts[0] for each, count in given.items() if count > 1 and not each.multiple]
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Options"), []).append(record)
        for title, records in sorted(sections.items(), key=lambda section: section[0] == "Options"):
            with formatter.section(title):
                formatter.write_dl(records)


def repeated_flags() -> list[str]:
    """A message for each flag of the running command that takes one value but was given more than once."""
    context = click.get_current_context(silent=True)
    names = context.meta.get(_REPEATED, []) if context else []
    template = "{name} is given more than once, and only the last counts. Give it once."
    return [Notice("repeated-flag", template, name=name) for name in names]
