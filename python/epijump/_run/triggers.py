"""Splits the log of triggers into the user's interventions and the extinction watch."""

from collections.abc import Sequence

from epijump._compile.numbering import core_number
from epijump._run.block import Ragged


def intervention_firings(triggers: Ragged, infected: Sequence[str]) -> Ragged:
    """Their column "intervention" holds positions among the user's interventions."""
    first = core_number(0, infected)
    firings = triggers.where(triggers.items["intervention"] >= first)
    firings.items["intervention"] -= first
    return firings


def extinction_reports(triggers: Ragged, infected: Sequence[str]) -> Ragged:
    """Their column "truth" tells whether the patch is extinct."""
    return triggers.where(triggers.items["intervention"] < core_number(0, infected))
