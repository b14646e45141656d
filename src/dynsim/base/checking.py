"""Checking what users wrote against a declared table, with errors they can act on."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from dynsim.base.errors import InputError, suggestion


class Table(BaseModel):
    """A table of keys in a user's file."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


T = TypeVar("T", bound=BaseModel)


def checked(table: type[T], written: Any, where: str) -> T:
    """`written` as a `table`. `where` names the file and the place in it."""
    try:
        return table.model_validate(written)
    except ValidationError as failure:
        # A misspelt key also leaves one missing; the misspelling is the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        key = ".".join(str(part) for part in error["loc"] if isinstance(part, str) and part.isidentifier())
        keys = [field.alias or name for name, field in table.model_fields.items()]
        raise InputError(f"{where}: {explain(error, key, keys)}") from None


def explain(error: Mapping[str, Any], key: str, keys: Iterable[str]) -> str:
    """One of pydantic's errors about `key`, as a sentence."""
    value = error["input"]
    if error["type"] == "extra_forbidden":
        return f"unknown key {key!r}. {suggestion(key, keys)}"
    if error["type"] == "missing":
        return f"the key {key!r} is missing."
    if error["type"] == "literal_error":
        choices = [part.strip(" '") for part in error["ctx"]["expected"].replace(" or ", ",").split(",")]
        return f"{key} = {value!r} is not known. {suggestion(str(value), choices)}"
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
    end = "" if cause.endswith("?") else "."
    return f"{key} = {value!r}: {cause}{end}" if key else f"{cause}{end}"


def check_format_version(written: Any, known: int, where: object) -> None:
    if written == known:
        return
    if isinstance(written, int) and written > known:
        raise InputError(
            f"{where}: format_version = {written} needs a newer dynsim; this one reads version {known}."
        )
    raise InputError(f"{where}: format_version = {written!r} is no version. Write format_version = {known}.")
