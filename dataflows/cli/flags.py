"""Makes one flag for each setting. Values stay text, and are validated like those of any source."""

import argparse
import difflib
import os
import typing
from typing import Any, NamedTuple, NoReturn

from pydantic.fields import FieldInfo
from pydantic_settings import BaseSettings

from connectors.errors import UserError
from dataflows.cli import sources
from dataflows.cli.catalogue import Command
from dataflows.config import RULE_LISTS


class UsageError(UserError):
    pass


class Typed(NamedTuple):
    flags: dict[str, Any]
    """The typed values, by the names of their settings."""
    arguments: list[str]
    file: str | None
    notes: list[str]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        cause = message.removeprefix("argument ").replace(
            ": expected one argument", " needs a value"
        )
        raise UsageError(f"{cause}: see {self.prog} --help")


def read_flags(
    name: str, command: Command, kind: type[BaseSettings] | None, words: list[str]
) -> Typed:
    """Prints the help and exits, if that is asked for."""
    examples = "".join(f"\n  {example}" for example in command.examples)
    usage = f"gsr {name}{' [FLAG]...' if kind else ''} {command.arguments}"
    parser = _Parser(
        f"gsr {name}",
        argparse.SUPPRESS,
        f"{command.about}\n\nExamples:{examples}\n\nUsage: {usage}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
        allow_abbrev=False,
    )
    groups = {"Common": parser.add_argument_group("Common")}
    fields = {n: f for n, f in kind.model_fields.items() if n not in RULE_LISTS} if kind else {}
    with_values = {"--config"}
    for setting in dict.fromkeys([*command.common.split(), *fields]):
        section = next(c for c in kind.__bases__ if setting in c.model_fields).__name__  # type: ignore[union-attr]
        title = "Common" if setting in command.common.split() else section
        groups[title] = groups.get(title) or parser.add_argument_group(title)
        with_values |= _add_flag(groups[title], setting, fields[setting])
    if kind:
        about = "A TOML file of settings."
        groups["Common"].add_argument("--config", action="append", metavar="FILE", help=about)
    groups["Common"].add_argument("-h", "--help", action="help", help="Show this.")
    parser.add_argument("arguments", nargs="*", help=argparse.SUPPRESS)

    end = words.index("--") if "--" in words else len(words)
    found, unknown = parser.parse_known_intermixed_args(
        _with_values_attached(words[:end], with_values)
    )
    flags = vars(found)
    arguments = flags.pop("arguments") + words[end + 1 :]
    if unknown:
        flag = unknown[0].partition("=")[0]
        near = difflib.get_close_matches(flag, with_values, 1)
        parser.error(f"there is no flag {flag}" + (f" (did you mean {near[0]}?)" if near else ""))
    if flags.get("history"):  # A shell expands --history *.csv into many words.
        flags["history"], arguments = flags["history"] + arguments, []
    if arguments and not command.arguments:
        parser.error(f"{_without_secrets(arguments[0])!r} belongs to no flag")
    notes = []
    for setting, given in flags.items():
        if isinstance(given, list) and not (setting in fields and _is_list(fields[setting])):
            flags[setting] = given[-1]
            if len(set(given)) > 1:
                flag = setting.strip("_").replace("_", "-")
                notes.append(f"--{flag} is given {len(given)} times, and only the last counts")
    return Typed(flags, arguments, flags.pop("config", None) or os.environ.get("GSR_CONFIG"), notes)


def _add_flag(group: Any, setting: str, field: FieldInfo) -> set[str]:
    """Returns the flag's spellings if it takes a value."""
    public = sources.public_name(setting, field)
    names = [public, *(other for other, meant in sources.SYNONYMS.items() if meant == public)]
    spellings = [f"--{each.replace('_', '-')}" for each in names]
    default = ",".join(map(str, field.default)) if type(field.default) is tuple else field.default
    about = f"{field.description} Default: {default}." if default else field.description
    if field.annotation is bool:
        # One that is on by default can be turned off, as in --no-calendar.
        action = argparse.BooleanOptionalAction if field.default else "store_true"
        group.add_argument(*spellings, dest=setting, action=action, default=None, help=about)
        return set()
    group.add_argument(*spellings, dest=setting, action="append", metavar="X", help=about)
    return set(spellings)


def _without_secrets(word: str) -> str:
    return word.partition("://")[0] + "://…" if "://" in word else word


def _is_list(field: FieldInfo) -> bool:
    return typing.get_origin(field.annotation) in (tuple, dict)


def _with_values_attached(words: list[str], flags: set[str]) -> list[str]:
    """Join flags to their values with "=". argparse would take `-9999,-200` for a flag."""
    attached: list[str] = []
    for word in words:
        if attached and attached[-1] in flags and not word.startswith("--"):
            attached[-1] += f"={word}"
        else:
            attached.append(word)
    return attached
