"""Gathers a command's settings. Flags outrank the environment, which outranks the config file."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from connectors.errors import UserError
from connectors.files.opening import opening
from dataflows.config import (
    RULE_LISTS,
    AlertConfig,
    InspectConfig,
    MergeConfig,
    ProduceConfig,
    ReplayConfig,
    RunConfig,
)
from dataflows.setting_types import complaint

Config = TypeVar("Config", bound=BaseSettings)

PAIRS = ("kafka", "schema_registry")
"""The settings that are tables of a client's own settings."""

SYNONYMS = {
    "key_field": "key_column",
    "name_field": "name_column",
    "value_field": "value_column",
    "time_field": "time_column",
    "ignore_fields": "ignore_columns",
}

_SECRET_NAME = re.compile(
    r"password|secret|token$|passphrase|\.pem$|user\.info|jaas|bearer\.config"
)
_SERVICE_LINK = re.compile(
    r"GSR_(\w+_)?(SERVICE_(HOST|PORT\w*)=|PORT_\d+_(TCP|UDP|SCTP)\w*=|PORT=(tcp|udp|sctp)://)"
)


def public_name(name: str, field: FieldInfo) -> str:
    """The name that users know, where Python would not allow it as an attribute."""
    return str(field.validation_alias or name).removeprefix("gsr_")


def load(kind: type[Config], flags: Mapping[str, Any], file: Path | None) -> Config:
    """`flags` maps field names to what was typed."""
    _drop_service_links()
    from_file = _read_file(file) if file else {}
    if kind is AlertConfig:  # In a config file shared with the job, the port is the job's.
        from_file.pop("metrics_port", None)
    try:
        environment = EnvSettingsSource(kind)()
    except SettingsError as error:
        raise UserError(f"a GSR_* variable is wrong ({error}): rules belong in --config") from None
    values: dict[str, Any] = {}
    for name, field in kind.model_fields.items():
        slot = str(field.validation_alias or name)
        layers = from_file.get(public_name(name, field)), environment.get(slot), flags.get(name)
        if name in PAIRS:
            values[slot] = _pairs(name, layers[0], layers[2])
        elif given := [layer for layer in layers if layer is not None]:
            values[slot] = (
                given[-1].split() if name == "sweep" and type(given[-1]) is str else given[-1]
            )
    if kind is ReplayConfig:
        # A config file shared with the live job must not make a replay write to the live topic.
        live = environment.get("output_topic") or from_file.get("output_topic")
        values["output_topic"] = flags.get("output_topic")
        if live and live == values["output_topic"]:
            raise UserError(f"{live!r} is the live job's output topic: replay into another")
    try:
        return kind(**values)
    except ValidationError as error:
        problem = error.errors()[0]
        flag = str(problem["loc"][0]).removeprefix("gsr_").replace("_", "-")
        if flag in RULE_LISTS:
            place = ", ".join(
                f"rule {at + 1}" if type(at) is int else str(at) for at in problem["loc"][1:3]
            )
            raise UserError(f"[[{flag}]] is wrong ({place}): {complaint(problem)}") from None
        raise UserError(f"--{flag} is wrong: {complaint(problem)}") from None


def secrets_of(config: BaseSettings) -> list[str]:
    """Values that must never be printed."""
    settings = [pair for name in PAIRS for pair in getattr(config, name, {}).items()]
    found = [value for name, value in settings if _SECRET_NAME.search(name)]
    urls = " ".join([getattr(config, "schema_registry_url", None) or "", *(v for _, v in settings)])
    found += [getattr(config, "alert_token", None) or ""]
    found += re.findall(r"://([^/\s]+)@", urls)
    return [part for value in found for part in (value, value.partition(":")[2]) if part]


def _drop_service_links() -> None:
    """Remove the variables that Kubernetes and Docker set for a service named gsr-….

    They look like our settings.
    """
    for name, value in list(os.environ.items()):
        if _SERVICE_LINK.match(f"{name}={value}"):
            del os.environ[name]


def _read_file(path: Path) -> dict[str, Any]:
    with opening(str(path)) as opened:
        text = "".join(block.text for block in opened.blocks(None))
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # Text copied from a web page often has these invisible characters.
        hint = "; it holds no-break spaces" * ("\N{NO-BREAK SPACE}" in text)
        raise UserError(f"{path} is not valid TOML: {error}{hint}") from None
    kinds = RunConfig, AlertConfig, ReplayConfig, ProduceConfig, InspectConfig, MergeConfig
    known = {public_name(*pair) for kind in kinds for pair in kind.model_fields.items()}
    settings = {}
    for written, value in table.items():
        name = written.lower().replace("-", "_")
        name = SYNONYMS.get(name, name)
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            remedy = f"did you mean {near[0]}?" if near else "see docs/settings.md"
            raise UserError(f"{path} has the unknown setting {written!r}: {remedy}")
        # TOML reads a bare date, time or offset as such; here they are parsed from text.
        if name in RULE_LISTS:
            if not isinstance(value, list):
                raise UserError(f"{path} needs double brackets before each rule: write [[{name}]]")
            value = [_with_underscores(rule) for rule in value]
        settings[name] = str(value) if name in ("from", "to") else value
    return settings


def _with_underscores(table: Any) -> Any:
    is_table = isinstance(table, dict)
    return {name.replace("-", "_"): value for name, value in table.items()} if is_table else table


def _pairs(name: str, table: Any, typed: list[str] | None) -> dict[str, str]:
    if table is not None and not isinstance(table, dict):
        raise UserError(f"{name} in the config file must be a table: write [{name}]")
    pairs = dict(_flatten(table or {}))
    prefix = f"GSR_{name.upper()}_"
    for variable, value in os.environ.items():
        if variable.startswith(prefix) and variable != "GSR_SCHEMA_REGISTRY_URL":
            words = variable.removeprefix(prefix).strip("_").lower().split("__")
            pairs["_".join(word.replace("_", ".") for word in words)] = value
    for pair in typed or ():
        setting, equals, value = pair.partition("=")
        if not equals:
            raise UserError(f"--{name.replace('_', '-')} takes NAME=VALUE")
        pairs[setting.strip()] = value
    return pairs


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """TOML reads an unquoted sasl.username as nested tables."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", str(value).lower() if isinstance(value, bool) else str(value)
