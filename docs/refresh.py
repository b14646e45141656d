"""Rewrite the manual's key tables from the code, and with `--figures` its figures from the examples.

A table stands between `<!-- keys: module.Class -->` and `<!-- end -->`. With `--validation` it runs the
validation folders and rewrites their page.
"""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from PIL import Image

import dynsim
from dynsim.analysis import validation
from dynsim.base.files.text import read_toml
from dynsim.case.case import examples
from dynsim.case.library import read_preset
from dynsim.devices import TYPES
from dynsim.devices.controls.sensing import Control
from dynsim.modelling import Parameters

DOCS = Path(__file__).parent
FIGURES = DOCS / "figures"
_SCRIPTS = {
    "aggregator": ("compare.py", "aggregator_compared.png"),
    "fmu_controller": ("fit.py", "fmu_fit.png"),
}
_TABLE = re.compile(r"(<!-- keys: ([\w.]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_GALLERY = re.compile(r"(<!-- gallery -->\n).*?(<!-- end -->)", re.DOTALL)


def key_table(declared: Any) -> str:
    preset = getattr(declared, "default_preset", None)
    kind = next((name for name, known in TYPES.items() if known is declared), "")
    defaults = read_preset(preset, kind, Path(), "") if preset else {}
    is_control = issubclass(declared, Control)
    required = "the network's" if is_control else "required"
    rows = ["| Key | Default | Meaning |", "|---|---|---|"]
    for name, field in declared.model_fields.items():
        if not field.description or (
            name in Parameters.model_fields and issubclass(declared, Parameters) and not kind
        ):
            continue
        default = defaults.get(name, required if field.is_required() else field.default)
        shown = "" if default is None else list(default) if isinstance(default, tuple) else default
        choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
        meaning = field.description + (f": {', '.join(f'`{c}`' for c in choices)}" if choices else "")
        shown = str(shown).lower() if isinstance(shown, bool) else shown
        rows.append(f"| `{field.alias or name}` | {shown} | {meaning} |")
    return "\n".join(rows) + "\n"


def gallery() -> str:
    entries = []
    for name, file in examples().items():
        keys = read_toml(file)
        command = f"dynsim study {name}" if "study" in keys else f"dynsim run {name} --plot"
        command += " --allow-code" * (".py:" in file.read_text(encoding="utf-8"))
        entries.append(f"## {keys['title']}\n\n`{command}`\n\n![{name}](../figures/{name}.png)\n")
    return "\n".join(entries)


def refreshed(page: str) -> str:
    def table(match: re.Match[str]) -> str:
        module, _, name = match[2].rpartition(".")
        return match[1] + key_table(getattr(import_module(f"dynsim.{module}"), name)) + match[3]

    return _GALLERY.sub(lambda match: match[1] + gallery() + match[2], _TABLE.sub(table, page))


def validation_tables() -> str:
    def table(headings: Iterable[str], rows: Iterable[Sequence[str]]) -> str:
        headings = list(headings)
        lines = [" | ".join(headings), *(" | ".join([f"`{folder}`", *rest]) for folder, *rest in rows)]
        head, *body = (f"| {line} |" for line in lines)
        return "\n".join([head, "|---" * len(headings) + "|", *body]) + "\n"

    def without_kind(cells: Sequence[str]) -> list[str]:
        return [*cells[:2], *cells[3:]]

    folders = validation.find_folders()
    checks = [check for folder in folders for check in validation.validate(folder)]
    expected = {folder.name: validation.read_expected(folder) for folder in folders}
    missed = [
        (c.folder, c.what, *c.cells()[3:5], c.reason, expected[c.folder].source or "Measured")
        for c in checks
        if c.verdict == validation.NOT_REPRODUCED
    ]
    for one in read_toml(DOCS.parent / "validation/studies_not_reproduced.toml").values():
        own = ", ".join(f"{value:g}" for value in one["own_values"])
        missed.append((one["example"], one["what"], one["published"], own, one["why"], one["source"]))
    headings = ("Folder or example", "What", "Reference", "dynsim's own value", "Why", "Source")
    assumed = dict.fromkeys((c.folder, c.reason) for c in checks if c.verdict == validation.COMPARISON)
    sections = {
        "Figures not reproduced": table(headings, sorted(missed, key=lambda row: row[0])),
        "Comparisons": table(("Folder", "Why the match is not a pass"), assumed),
    }
    for kind in sorted({check.kind for check in checks}):
        rows = (without_kind(check.cells()) for check in checks if check.kind == kind)
        sections[f"References: {kind}"] = table(without_kind(validation.HEADINGS), rows)
    notes = ((name, one.note, one.source) for name, one in expected.items())
    sections["Where the references come from"] = table(("Folder", "Description", "Publication"), notes)
    return "".join(f"\n## {title}\n\n{text}" for title, text in sections.items()) + "\n"


def draw(name: str) -> None:
    """An example's figure, and those that the guides make from the same example."""
    file = examples()[name]
    if "study" in read_toml(file):
        save(dynsim.study(name).plot(), name)
        return
    with tempfile.TemporaryDirectory() as folder:
        case = dynsim.load_case(name, allow_code=True)
        with dynsim.run(case, Path(folder, "smart.h5")) as results:
            save(results.plot(), name)
            if name == "delayed_recovery":
                case.set("fleet.1.control", "uncontrolled")
                with dynsim.run(case, Path(folder, "uncontrolled.h5")) as other:
                    save(dynsim.plot([results, other], "R4.1.v_pu"), f"{name}_compared")
    if name == "fault_waves":
        save(dynsim.crosscheck(name).plot(), f"{name}_crosscheck")
    if name in _SCRIPTS:
        script, picture = _SCRIPTS[name]
        subprocess.run([sys.executable, file.with_name(script), FIGURES / picture], check=True)
        shrink(FIGURES / picture)


def save(figure: Any, name: str) -> None:
    figure.savefig(path := FIGURES / f"{name}.png", dpi=80)
    shrink(path)


def shrink(path: Path) -> None:
    """A palette of 256 colours takes under half the space."""
    with Image.open(path) as picture:
        colours = picture.convert("RGB")
    # Without k-means the pale shades would change their hue.
    colours.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(path, optimize=True)


if __name__ == "__main__":
    for file in DOCS.rglob("*.md"):
        file.write_text(refreshed(file.read_text(encoding="utf-8")), encoding="utf-8")
    if "--validation" in sys.argv:
        sys.argv.remove("--validation")
        page = DOCS / "reference/validation.md"
        before, start, rest = page.read_text(encoding="utf-8").partition("<!-- validation -->\n")
        page.write_text(
            before + start + validation_tables() + rest[rest.index("<!-- end -->") :], encoding="utf-8"
        )
    if "--figures" in sys.argv:
        for example in sys.argv[2:] or examples():
            draw(example)
