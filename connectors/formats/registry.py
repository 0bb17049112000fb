"""Fetches schemas, and tells a failure of the registry from a bad record."""

import time
from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient

from connectors.errors import UserError
from connectors.formats.confluent import SchemaName
from connectors.records import UnusableError

_Parsed = TypeVar("_Parsed")

_SCHEMA_NOT_FOUND = 40403
_MOST_UNKNOWN_SCHEMAS = 10_000
# An unknown schema may be registered at any moment, so it is requested repeatedly. The pauses keep
# those requests to a tenth of the time.
_PAUSE_PER_ASKING = 10


class Registry(Generic[_Parsed]):
    """`parse` is given a schema and all schemas that it refers to, by name, with dependencies
    first.

    `form` is the format to ask the registry for, if that is not the schema's text.
    """

    def __init__(
        self,
        settings: Mapping[str, str],
        parse: Callable[[Schema, dict[str, Schema]], _Parsed],
        form: str | None = None,
    ) -> None:
        if "url" not in settings:
            raise UserError("this format needs a schema registry: give --schema-registry-url")
        try:
            self._client = SchemaRegistryClient(
                {name: _typed(name, value) for name, value in settings.items()}
            )
        except (ValueError, TypeError) as error:
            raise UserError(f"the schema registry's settings are wrong: {error}") from None
        self._parse, self._form = parse, form
        self._parsed: dict[SchemaName, _Parsed] = {}
        self._unknown_until: dict[SchemaName, float] = {}

    def schema(self, name: SchemaName) -> _Parsed:
        """If the registry fails, the job stops, since good records must not become dead letters."""
        if name not in self._parsed:
            schema, references = self._fetch(name), dict[str, Schema]()
            try:
                self._gather(schema, references)
            except Exception as error:  # the client lets its HTTP library's errors through
                raise _failure(f"a schema that {name} refers to", error) from None
            try:
                self._parsed[name] = self._parse(schema, references)
            except UserError:
                raise
            except Exception as error:  # For example, the schema is of another format.
                detail = f"its schema {name} cannot be read ({type(error).__name__})"
                raise UnusableError("undecodable", detail) from None
        return self._parsed[name]

    def _fetch(self, name: SchemaName) -> Schema:
        began = time.monotonic()
        if began >= self._unknown_until.get(name, 0):
            try:
                if isinstance(name, int):
                    return self._client.get_schema(name, fmt=self._form)
                return self._client.get_schema_by_guid(str(name), self._form)
            except Exception as error:
                # A registry from before GUIDs has no such route.
                is_old = not isinstance(name, int) and getattr(error, "http_status_code", 0) == 404
                if getattr(error, "error_code", None) != _SCHEMA_NOT_FOUND and not is_old:
                    raise _failure(f"schema {name}", error) from None
            if len(self._unknown_until) > _MOST_UNKNOWN_SCHEMAS:
                self._unknown_until.clear()
            pause = _PAUSE_PER_ASKING * (time.monotonic() - began)
            self._unknown_until[name] = time.monotonic() + min(pause, 1.0)
        raise UnusableError("undecodable", f"the registry has no schema {name}")

    def _gather(self, schema: Schema, found: dict[str, Schema]) -> None:
        for reference in schema.references or ():
            if str(reference.name) not in found:
                subject, version = str(reference.subject), reference.version or -1
                referred = self._client.get_version(subject, version, True, self._form).schema
                self._gather(referred, found)
                found[str(reference.name)] = referred


def _typed(name: str, value: str) -> str | int:
    """Settings arrive as text, and the client wants its time limits and counts as numbers."""
    is_number = name == "timeout" or name.endswith((".retries", ".ms", ".sec", ".capacity"))
    return int(value) if is_number and str(value).isdecimal() else value


def _failure(what: str, error: Exception) -> UserError:
    return UserError(
        f"the schema registry did not give {what} ({error}): check its address and credentials"
    )
