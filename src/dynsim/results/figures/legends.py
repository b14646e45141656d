"""Legends that stand outside the panels, and so hide no data."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from dynsim.results.figures.axes import shortened

_LETTERS_ACROSS = 130


def legend_below(figure: FigureBase, keys: Sequence[Artist], title: str = "") -> None:
    if keys:
        widest = max(len(_label(key)) for key in keys)
        rows = math.ceil(len(keys) / (_LETTERS_ACROSS // (widest + 9)))
        _legend(figure, keys, loc="outside lower center", ncols=math.ceil(len(keys) / rows), title=title)


def legend_beside(axes: Axes, keys: Sequence[Artist]) -> None:
    _legend(axes, keys, loc="center left", bbox_to_anchor=(1, 0.5))


def _legend(owner: FigureBase | Axes, keys: Sequence[Artist], **place: Any) -> None:
    legend = owner.legend(keys, ["label"] * len(keys), frameon=False, fontsize=8, title_fontsize=8, **place)
    legend.get_title().set_parse_math(False)
    for text, key in zip(legend.get_texts(), keys, strict=True):
        text.set(text=_label(key), parse_math=False)  # given at first, one that starts with "_" is dropped


def _label(key: Artist) -> str:
    return shortened(str(key.get_label()), 60)
