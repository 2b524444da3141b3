"""One view of anything that can be simulated."""

from epijump import _core
from epijump._model.metapopulation import Metapopulation, move_name
from epijump._model.model import Model
from epijump._model.pairing import Pairing
from epijump._model.patches import Patches
from epijump._model.transitions import Infection, Transition
from epijump._model.values import Value
from epijump._support.checks import shown

Simulable = Model | Metapopulation | Pairing


def probability_name(transition: str) -> str:
    """The hidden parameter that holds a probability given as values, not as a formula."""
    return f"probability of {transition}"


class System:
    """The local model, the patches if any, and the names that a run can record."""

    def __init__(self, source: Simulable) -> None:
        self.source = source
        self.spatial = source if isinstance(source, Metapopulation) else None
        self.pairing = source if isinstance(source, Pairing) else None
        if isinstance(source, Pairing):
            self.model = source._counts_model()
        else:
            self.model = source if isinstance(source, Model) else source.model
        self.places: Patches | None = self.spatial._places() if self.spatial else None
        self.patch_count = self.places.count if self.places else 1

        model = self.model
        moves = self.spatial.moves if self.spatial else {}
        self.transition_names = (*model.transitions, *map(move_name, moves))
        self.infections = {
            name: each for name, each in model.transitions.items() if isinstance(each, Infection)
        }
        self.parameters: dict[str, Value] = dict(model.parameters)
        for name, infection in self.infections.items():
            if not isinstance(infection.probability, str | float | None):
                self.parameters[probability_name(name)] = infection.probability
        self.needs_clocks = _first_clocked(model)
        self.nets: dict[object, _core.Net] = {}


def _first_clocked(model: Model) -> str | None:
    """Why the model is not a Markov chain, if it is not."""
    for name, each in model.transitions.items():
        if not isinstance(each, Transition):
            continue
        if each.delay is not None:
            return f"transition {name!r} has a delay"
        if each.weight is not None:
            return f"transition {name!r} is immediate"
        if getattr(each.rate, "piecewise", False):
            return f"transition {name!r} has a piecewise rate"
    return None


def system_of(source: object) -> System:
    if not isinstance(source, Simulable):
        raise TypeError(f"expected a Model, Metapopulation or Pairing, not {shown(source)}")
    cache = source._cache()
    if "system" not in cache:
        cache["system"] = System(source)
    system: System = cache["system"]
    return system
