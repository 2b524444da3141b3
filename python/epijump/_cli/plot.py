"""Draw a saved result or fit, or a file of the sirexp program."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

import epijump
from epijump._cli import outputs
from epijump._model_file.figure import Figure
from epijump._model_file.model_file import read_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# For each kind of plot: how many variables it draws, and the options that it takes.
_KINDS = {
    "curves": (None, ("patches", "log", "like")),
    "heatmap": (1, ("replicate",)),
    "phase": (2, ("patches", "log")),
    "final-sizes": (1, ()),
    "rt": (None, ()),
    "draws": (None, ()),
}
_PATHS = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", help="a file from --save, --out or sirexp")
    parser.add_argument(
        "--plot", "--output", "-o", metavar="FILE.png", help="by default, the result's name as .png"
    )
    parser.add_argument("--kind", choices=_KINDS, default="curves")
    outputs.add_plot_arguments(parser)
    parser.add_argument("--replicate", type=int, help="for a heat map; by default the first")
    parser.add_argument(
        "--like", metavar="MODEL.toml", help="take labels and observations from a model file"
    )


def _check_options(arguments: argparse.Namespace) -> None:
    count, taken = _KINDS[arguments.kind]
    for name in ("patches", "log", "like", "replicate"):
        value = getattr(arguments, name)
        if value is not None and value is not False and name not in taken:
            raise ValueError(f"--{name} has no effect on --kind {arguments.kind}; leave it out")
    if count and arguments.show and len(arguments.show) != count:
        raise ValueError(f"--kind {arguments.kind} draws {count} variable(s); change --show")
    if arguments.kind == "rt" and arguments.show:
        raise ValueError("--show has no effect on --kind rt; leave it out")
    if arguments.kind == "phase" and len(arguments.patches or ()) > 1:
        raise ValueError("--kind phase draws one patch, or the total; change --patches")


def _draw(result: epijump.Result, arguments: argparse.Namespace) -> Axes:
    names = arguments.show or ()
    if arguments.kind == "heatmap":
        return result.plot_heatmap(*names, replicate=arguments.replicate or 0)
    if arguments.kind == "phase":
        return result.plot_phase(*names, patch=(arguments.patches or [None])[0])
    if arguments.kind == "final-sizes":
        return result.plot_final_sizes(*names)
    figure = read_model(arguments.like)._figure_with_data() if arguments.like else Figure()
    return outputs.chosen_figure(figure, arguments).draw(result)


def _draw_rt(found: Any, _: argparse.Namespace) -> Axes:
    """Of a result, or of the paths of a fit."""
    from epijump._result import drawing

    if not isinstance(found, epijump.Result) and not hasattr(found, "trajectories"):
        raise ValueError("a profile has no reproduction numbers; give the file of its fit")
    run = found if isinstance(found, epijump.Result) else found.trajectories(_PATHS)
    numbers, ax = run.reproduction_number(), drawing.new_axes(None)
    drawing.draw_bands(ax, run._view.plotted(run.times), numbers, label="Rt")
    ax.axhline(1, color="0.7", linewidth=0.8)
    ax.set_ylabel("reproduction number")
    drawing.time_axis(ax, run.dates is not None)
    drawing.place_legend(ax, drawing.band_caption((0.5, 0.95), len(numbers)))
    return ax


def _draw_draws(found: Any, arguments: argparse.Namespace) -> Axes:
    if not isinstance(found, epijump.Posterior):
        raise ValueError("--kind draws needs a posterior; save one with fit --posterior --save")
    return found.plot(arguments.show, prior=True).axes[0]


def _draw_fit(found: Any, arguments: argparse.Namespace) -> Axes:
    """A profile, or the data under anything else that a fit saves."""
    is_profile = hasattr(found, "interval")
    given = {"kind": arguments.kind != "curves", "like": arguments.like, "log": arguments.log}
    given |= {"show": arguments.show, "patches": arguments.patches} if is_profile else {}
    for name in filter(given.get, given):
        raise ValueError(f"--{name} has no effect on the file of a fit; leave it out")
    choices = {} if is_profile else {"names": arguments.show, "patches": arguments.patches}
    ax: Axes = getattr(found, "plot_data", found.plot)(**choices)
    return ax


def run(arguments: argparse.Namespace) -> None:
    target = arguments.plot or str(Path(arguments.result).with_suffix(".png"))
    _check_options(arguments)
    result = epijump.load(arguments.result)
    outputs.check_paths(arguments.result, plot=target)
    outputs.draw_off_screen()
    usual: Any = _draw if isinstance(result, epijump.Result) else _draw_fit
    draw = {"rt": _draw_rt, "draws": _draw_draws}.get(arguments.kind, usual)
    outputs.save_plot(draw(result, arguments), target, arguments.log)
    print("Wrote", target)
