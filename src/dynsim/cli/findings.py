"""Writing what a command found, and its figure."""

from pathlib import Path
from typing import Any


def write_findings(figures: Any, drawn: Any, out: Path | None, plot: bool, stem: str) -> None:
    if out:
        figures.export(out)
        print(f"Wrote {out}")
    if plot:
        figure = out.with_suffix(".png") if out else Path(f"{stem}.png")
        drawn.plot(figure)
        print(f"Wrote {figure}")
