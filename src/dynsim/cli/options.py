"""Arguments that several commands share."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dynsim.base.errors import InputError

if TYPE_CHECKING:
    from dynsim.case.case import Case

CaseName = Annotated[
    str, typer.Argument(metavar="CASE", help="A case file, or the name of a bundled example.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key: run.step=0.0005, fleet.control=droop. Repeatable."
    ),
]
JsonFile = Annotated[Path | None, typer.Option("--out", "-o", help="A JSON file for the figures.")]
Globs = Annotated[
    list[str] | None, typer.Option("--channels", metavar="GLOB...", help="Only these channels.")
]

_NAMES = ("bus", ".name", ".target", ".among", ".upstream_of", "title")


class Allowed:
    """Set by `--allow-code`, which every command takes."""

    code = False


def case_with(name: str, settings: list[str] | None) -> "Case":
    from dynsim.case.case import load_case

    return changed(load_case(name), settings)


def changed(case: "Case", settings: list[str] | None) -> "Case":
    case.allow_code = Allowed.code
    for key, value in settings_from(settings).items():
        case.set(key, value)
    return case


def settings_from(settings: list[str] | None) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting}: write a key and a value, as in --set run.step=0.0005.")
        values.pop(key.strip(), None)  # keys may overlap, so the last one written must act last
        values[key.strip()] = _value(key.strip(), text.strip())
    return values


def _value(key: str, text: str) -> Any:
    """As TOML; what is not TOML is text, which saves quoting it from the shell. A name is never a number."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
    return text if key.endswith(_NAMES) and isinstance(value, int | float) else value
