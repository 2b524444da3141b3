"""A whole model file."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from epijump._model.interventions import Intervention
from epijump._model.model import Model
from epijump._model.system import Simulable, system_of
from epijump._model.values import checked_values
from epijump._plan.methods import OPTIONS
from epijump._plan.plan import sweeps_in
from epijump._readers.model_file import coupling, keys, parts
from epijump._readers.model_file.document import read_toml
from epijump._readers.model_file.figure import Figure, figure
from epijump._readers.model_file.start import Start
from epijump._readers.model_file.values import Context, number, numbers_or_dates, values
from epijump._readers.text import FilePath
from epijump._result.result import Result
from epijump._simulate import simulate
from epijump._support.dates import Timeline, timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EQUATIONS = ("compartments", "transitions", "definitions")
_SECTIONS = (
    *("title", "model", *_EQUATIONS, "parameters", "metapopulation", "pairing"),
    *("initial", "equilibrium", "forced_cycle", "ages", "interventions", "simulate"),
    *("observations", "plot"),
)
_GIVEN_ELSEWHERE = ("model", "initial", "parameters", "interventions", "ages", "executor")


def _refuse_beside(sections: Mapping[str, Any], key: str, others: tuple[str, ...]) -> None:
    for other in others:
        if other in sections:
            raise ValueError(f"{key!r} is a whole model, so {other!r} cannot be given beside it")


def _local_model(sections: Mapping[str, Any], context: Context) -> Model:
    if "model" in sections:
        _refuse_beside(sections, "model", _EQUATIONS)
        return parts.ready_made(sections["model"], sections.get("parameters", {}), context)
    if "compartments" not in sections:
        raise ValueError('before any [table], write a line like compartments = ["S", "I", "R"]')
    with keys.inside("parameters"):
        parameters = values(sections.get("parameters", {}), context)
    with keys.inside("transitions"):
        build = functools.partial(parts.transition, context=context)
        transitions = keys.each_of(sections.get("transitions", {}), build)
    definitions = sections.get("definitions")
    return Model(sections["compartments"], parameters, transitions, definitions=definitions)


def _model(sections: Mapping[str, Any], folder: Path) -> tuple[Simulable, Context]:
    context = Context(folder)
    if "pairing" in sections:
        _refuse_beside(sections, "pairing", ("model", *_EQUATIONS, "parameters", "metapopulation"))
        with keys.inside("pairing"):
            return parts.pairing(sections["pairing"], context), context
    if "metapopulation" not in sections:
        return _local_model(sections, context), context
    with keys.inside("metapopulation"):
        context = coupling.patches_in(sections["metapopulation"], folder)
    local = _local_model(sections, context)
    with keys.inside("metapopulation"):
        return coupling.metapopulation(sections["metapopulation"], local, context), context


def _options(section: Any, context: Context) -> dict[str, Any]:
    """The arguments of simulate, among which the times may be left to the caller."""
    given = {keys.keyword(key): item for key, item in keys.table(section).items()}
    options = keys.arguments(simulate, {"times": None} | given, _GIVEN_ELSEWHERE, OPTIONS)
    if options["times"] is not None:
        with keys.inside("times"):
            options["times"] = timeline("times", numbers_or_dates(options["times"])).shown()
    if "method" in options:
        options["method"] = keys.keyword(keys.text("method", options["method"])).replace("_", "-")
    if "out" in options:
        options["out"] = context.path(options["out"])
    return options | {key: number(key, options[key]) for key in OPTIONS if key in options}


def interventions_in(sections: Mapping[str, Any], context: Context) -> tuple[Intervention, ...]:
    with keys.inside("interventions"):
        tables = sections.get("interventions", [])
        return tuple(keys.numbered(tables, lambda each: parts.intervention(each, context)))


class ModelFile:
    """What `read_model` returns: a model, and the run and the plot that its file asks for."""

    def __init__(self, path: FilePath) -> None:
        self._path = path
        document = read_toml(path)
        with keys.inside(path):
            sections = keys.fields(document, _SECTIONS)
            self.model, context = _model(sections, Path(path).expanduser().parent)
            self.interventions = interventions_in(sections, context)
            with keys.inside("simulate"):
                self._options = _options(sections.get("simulate", {}), context)
            self.times: Any = self._options.pop("times")  # numbers, dates or None
            if "ages" in sections:
                self._options["ages"] = sections["ages"]
                if any(isinstance(each, list) for each in keys.table(sections["ages"]).values()):
                    with keys.inside("ages"):
                        context.require_order()
            self._start = Start(sections, self.model, context)
            self._figure = figure(sections, system_of(self.model), context)
            self._context = context

    @functools.cached_property
    def _timeline(self) -> Timeline | None:
        return None if self.times is None else timeline("times", self.times)

    @functools.cached_property
    def initial(self) -> dict[str, Any]:
        with keys.inside(self._path):
            return self._start.counts({}, self._timeline)

    def simulate(
        self,
        times: ArrayLike | Iterable[Any] | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Result:
        """Runs the file. Any argument of `epijump.simulate` given here replaces the file's.

        `parameters` and `initial` replace only the names that they hold. If the file has
        dates, numbers as `times` are days since its first.
        """
        if times is None and self.times is None:
            raise ValueError(
                f"{self._path} gives no times; add times = {{ stop = 100 }} under [simulate]"
            )
        line = timeline("times", self._timeline if times is None else times)
        if self._timeline and not line.calendar:
            line = line._replace(calendar=self._timeline.calendar)
        system = system_of(self.model)
        own = system.model.parameters
        changes = checked_values("parameter", {} if parameters is None else parameters, own)
        with keys.inside(self._path):
            counts = self._start.counts(changes, line) | dict({} if initial is None else initial)
        defaults = {"interventions": self.interventions, **self._options}
        if options.get("method", defaults.get("method")) != defaults.get("method"):
            defaults = {key: item for key, item in defaults.items() if key not in OPTIONS}
        for sweep in sweeps_in({**own, **changes, **counts, **system.other_values}).values():
            defaults.setdefault("replicates", len(sweep))
        return simulate(self.model, counts, line, parameters=changes, **(defaults | options))

    def plot(self, result: Result, *, ax: Axes | None = None) -> Axes:
        """Draws a result as the file's [plot] asks, with its observations on top."""
        return self._figure.draw(result, ax)

    def __repr__(self) -> str:
        return f"{self._path}: {self.model!r}"


def figure_of(file: ModelFile) -> Figure:
    """The plot that the file asks for."""
    return file._figure


def timeline_of(file: ModelFile) -> Timeline | None:
    return file._timeline


def context_of(file: ModelFile) -> Context:
    """What is needed to read further values as the file's own were read."""
    return file._context


def read_model(path: FilePath) -> ModelFile:
    """Reads a TOML model file.

    The result has `.model`, `.initial`, `.times` and `.interventions`. Its `.simulate()` runs the
    file, and `.plot(result)` draws the run with the file's observations.
    """
    return ModelFile(path)
