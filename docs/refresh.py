"""Rewrite the manual's key tables from the code, and with `--figures` its figures from the examples.

A table stands between `<!-- keys: module.Class -->` and `<!-- end -->`.
"""

import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import dynsim
from dynsim.case.case import examples
from dynsim.case.library import read_preset
from dynsim.devices import TYPES
from dynsim.devices.control import Control
from dynsim.modelling import Parameters

DOCS = Path(__file__).parent
_TABLE = re.compile(r"(<!-- keys: ([\w.]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def key_table(declared: Any) -> str:
    preset = getattr(declared, "default_preset", None)
    kind = next((name for name, known in TYPES.items() if known is declared), "")
    defaults = read_preset(preset, kind, Path(), "") if preset else {}
    is_control = issubclass(declared, Control)
    required = "the network's" if is_control else "required"
    rows = ["| Key | Default | Meaning |", "|---|---|---|"]
    for name, field in declared.model_fields.items():
        if not field.description or (name in Parameters.model_fields and not kind):
            continue
        default = defaults.get(name, required if field.is_required() else field.default)
        shown = "" if default is None else list(default) if isinstance(default, tuple) else default
        choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
        meaning = field.description + (f": {', '.join(f'`{c}`' for c in choices)}" if choices else "")
        shown = str(shown).lower() if isinstance(shown, bool) else shown
        rows.append(f"| `{field.alias or name}` | {shown} | {meaning} |")
    return "\n".join(rows) + "\n"


def refreshed(page: str) -> str:
    def table(match: re.Match[str]) -> str:
        module, _, name = match[2].rpartition(".")
        return match[1] + key_table(getattr(import_module(f"dynsim.{module}"), name)) + match[3]

    return _TABLE.sub(table, page)


def draw(name: str) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        dynsim.run(dynsim.load_case(name, allow_code=True), Path(folder, "out.h5")) as results,
    ):
        results.plot().savefig(DOCS / "figures" / f"{name}.png", dpi=80)


if __name__ == "__main__":
    for file in DOCS.glob("*.md"):
        file.write_text(refreshed(file.read_text(encoding="utf-8")), encoding="utf-8")
    if "--figures" in sys.argv:
        for example in sys.argv[2:] or examples():
            draw(example)
