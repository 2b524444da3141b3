"""Colours and dashes that tell curves apart."""

import collections
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, is_color_like, to_hex

from epijump._support.checks import shown, unknown

FEW = 8  # the most curves that the eye can follow in one Axes, with their bands
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 4)))

Style = dict[str, Any]


def checked_colors(color: Any, labels: Sequence[str]) -> dict[str, Any]:
    """By label, from one colour, a list, or a dict that may leave some out."""
    if color is None:
        return {}
    if isinstance(color, Mapping):
        given = {str(label): each for label, each in color.items()}
        for label in given.keys() - set(labels):
            raise ValueError(f"in color: {unknown('curve', label, labels)}")
    elif is_color_like(color) or isinstance(color, str) or not np.iterable(color):
        given = dict.fromkeys(labels, color)
    elif len(listed := list(color)) >= len(labels):
        given = dict(zip(labels, listed, strict=False))
    else:
        raise ValueError(
            f"color lists {len(listed)} colour(s) for {len(labels)} curves; give one for each"
        )
    for each in given.values():
        if not is_color_like(each):
            raise ValueError(f'color must be like "red", "C1" or "#1f77b4", not {shown(each)}')
    return given


def _spectrum(count: int) -> list[str]:
    stops = colormaps["turbo"](np.linspace(0.04, 0.96, 32))
    stops[:, :3] *= 0.88  # its yellows are too pale for a line on white
    spectrum = LinearSegmentedColormap.from_list("", stops, max(count, 2))
    return [to_hex(spectrum(position)) for position in range(count)]


def _cycle(ax: Axes, count: int) -> Iterator[Any]:
    """The next colours of the Axes' own cycle, which moves on."""
    for _ in range(count):
        (probe,) = ax.plot([], [])
        probe.remove()
        yield probe.get_color()


def _without_repeats(colors: Iterable[Any], taken: set[str]) -> Iterator[Any]:
    for color in colors:
        if to_hex(color) not in taken:
            taken = taken | {to_hex(color)}
            yield color


def _enough_in_cycle(ax: Axes, count: int, taken: set[str]) -> list[Any] | None:
    colors = list(_cycle(ax, count))
    return colors if len(set(map(to_hex, colors)) - taken) == count else None


def styles_for(
    labels: Sequence[str], given: Mapping[str, Any], ax: Axes, *, spectrum: bool = False
) -> dict[str, Style]:
    """Colours come from the cycle of `ax`, unless there are many and it is too short.

    With `spectrum` many never do, so that each run gives a label the same colour. Curves that
    must share a colour get different dashes.
    """
    drawn = collections.Counter(to_hex(line.get_color()) for line in ax.lines)
    colors, uses = dict(given), collections.Counter[str]()
    missing = [label for label in labels if label not in colors]
    taken = {*drawn, *map(to_hex, colors.values())}
    if len(missing) > FEW:
        own = None if spectrum else _enough_in_cycle(ax, len(missing), taken)
        colors |= zip(missing, own or _spectrum(len(missing)), strict=True)
        uses = drawn
    else:
        spare = colormaps["tab20b"](np.arange(20).reshape(5, 4).T.ravel())  # its hues in turn
        candidates = itertools.chain(_cycle(ax, len(taken) + len(missing)), spare)
        unused = _without_repeats(candidates, taken)
        colors |= zip(missing, itertools.chain(unused, _spectrum(len(missing))), strict=False)
    styles = {}
    for label in labels:
        key = to_hex(colors[label])
        dashed = uses[key] and (label in missing or len(labels) <= FEW)
        dashes = {"linestyle": _DASHES[uses[key] % len(_DASHES)]} if dashed else {}
        styles[label] = {"color": colors[label], **dashes}
        uses[key] += 1
    return styles
