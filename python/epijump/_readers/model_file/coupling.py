"""The [metapopulation] table: patches, and the matrices that couple them."""

from pathlib import Path
from typing import Any

import numpy as np

from epijump._model.coupling import gravity_coupling, uniform_coupling
from epijump._model.metapopulation import Metapopulation
from epijump._model.model import Model
from epijump._model.patches import Patches
from epijump._model.system import system_of
from epijump._plan.initial import formula_value
from epijump._readers.model_file import keys
from epijump._readers.model_file.values import TABLE_OPTIONS, Context, any_value, names_file, number
from epijump._readers.tables.label_order import in_order
from epijump._readers.tables.matrices import read_matrix, summing_to_one
from epijump._readers.tables.patches import read_table
from epijump._support.checks import finite_array

_KEYS = ("patches", "visits", "contacts", "moves")


def patches_in(section: Any, folder: Path) -> Context:
    value = keys.fields(section, _KEYS, ["patches"])["patches"]
    with keys.inside("patches"):
        if isinstance(value, list) and any(type(each) not in (str, int) for each in value):
            raise TypeError("each patch must be a name in quotes")
        if not isinstance(value, dict):
            return Context(folder, Patches(value).labels)
        given = keys.fields(value, TABLE_OPTIONS, ["file"])
        names = read_table(Context(folder).path(given.pop("file")), [], **given).index
        return Context(folder, Patches(in_order(names)).labels, listed=False)


class _Matrices:
    def __init__(self, model: Model, context: Context) -> None:
        self._model, self._context = model, context
        self._places = Patches(context.needed_patches())

    def _by_patch(self, name: str, value: Any) -> Any:
        """A formula here may use the model's parameters."""
        with keys.inside(name):
            if isinstance(value, str):
                system = system_of(Metapopulation(self._model, self._places.labels))
                return formula_value(system, "the value", value, self._model.parameters, 0.0)
            made = any_value(name, value, self._context)
            return self._in_order(name, made) if isinstance(made, dict) else made

    def _in_order(self, name: str, by_label: dict[str, Any]) -> Any:
        order = np.argsort(self._places.every_index(name, list(by_label)))
        return finite_array(name, list(by_label.values()))[order]

    def _gravity(self, value: Any) -> Any:
        import pandas as pd

        given = keys.arguments(gravity_coupling, value)
        points = given["coordinates"]
        if names_file(points):
            with keys.inside("coordinates"):
                points = keys.fields(points, (*TABLE_OPTIONS, "columns"), ["columns"])
                columns = keys.names("columns", points["columns"])
                given["coordinates"] = self._context.columns(points, columns).to_numpy()
        elif isinstance(points, dict):
            given["coordinates"] = self._in_order("coordinates", points)
        else:
            self._context.require_order()
        given["away"] = self._by_patch("away", given["away"])
        sizes = finite_array("populations", self._by_patch("populations", given["populations"]))
        if sizes.shape not in ((), (self._places.count,)):
            raise ValueError(f"populations needs a value for each of {self._places.count} patches")
        given["populations"] = pd.Series(sizes[()], index=list(map(str, self._places.labels)))
        return np.asarray(gravity_coupling(**given))

    def _entries(self, value: Any) -> Any:
        """{ origin = { destination = value } }, where pairs left out are 0."""
        from scipy import sparse

        matrix = sparse.dok_array((self._places.count,) * 2)
        for origin, row in keys.table(value).items():
            for destination, entry in keys.table(row).items():
                pair = (self._places.index("rows", origin), self._places.index(origin, destination))
                matrix[pair] = number(f"{origin}.{destination}", entry)
        return matrix.tocsr()

    def _from_file(self, value: Any) -> Any:
        path, options = self._context.file_arguments(read_matrix, value)
        if not options.get("header", True):
            self._context.require_order()
        if "populations" in options:
            options["populations"] = self._by_patch("populations", options["populations"])
        return read_matrix(path, self._places.labels, **options)

    def build(self, name: str, value: Any) -> Any:
        if isinstance(value, list):
            self._context.require_order()
            return value
        if names_file(value):
            return self._from_file(value)
        forms = {
            "uniform": lambda item: keys.called(uniform_coupling, item),
            "gravity": self._gravity,
            "rows": self._entries,
            "away": lambda item: summing_to_one(
                self._entries(item), "diagonal", self._places.labels
            ),
        }
        return keys.form(value, forms)


def metapopulation(section: Any, model: Model, context: Context) -> Metapopulation:
    given = keys.fields(section, _KEYS)
    build = _Matrices(model, context).build
    with keys.inside("moves"):
        moves = keys.each_of(given.get("moves", {}), build)
    links = keys.each_of({key: given[key] for key in ("visits", "contacts") if key in given}, build)
    return Metapopulation(model, context.needed_patches(), moves=moves, **links)
