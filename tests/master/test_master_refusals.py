import pytest

import epijump as ej
from epijump import Transition as T
from support.interrupts import ended_by_ctrl_c

SIR = ej.models.sir(beta=1, gamma=0.1)
START = {"S": 9, "I": 2}


def single(transition):
    return ej.Model(["S", "I"], {}, {"onset": transition})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": single(T("S -> I", delay=ej.Fixed(1)))}, "'onset' has a delay"),
        ({"model": single(T("S -> I", weight=1, when="S > 1"))}, "'onset' is immediate"),
        ({"model": ej.Pairing()}, "Pairing has no master equation"),
        ({"model": single(T("S -> I", "S - 6.5"))}, r"'onset' has rate -0.5 at t = 0 \(S = 6"),
        ({"model": single(T("S -> I", "S * (5 - t)"))}, "'onset' has rate -"),
        ({"initial": {"S": 1.5}}, "whole number"),
        ({"initial": {"s": 1}}, "did you mean 'S'"),
        ({"times": [1, 0]}, "increasing"),
        ({"method": "krilov"}, "did you mean 'krylov'"),
        ({"dt": 0.1}, "dt has no effect"),
        ({"method": "implicit-euler", "dt": 0}, "dt must be above 0"),
        ({"tolerance": 0}, "tolerance must be"),
        ({"parameters": {"bta": 1}}, "did you mean 'beta'"),
        ({"parameters": {"beta": ej.PerReplicate([1, 2])}}, "beta is PerReplicate"),
        ({"interventions": [ej.When("I > 3", stop=True)]}, "When.* depends on the path"),
        ({"interventions": [ej.At(1, {"beta": "I"})]}, "depends on the counts"),
        ({"interventions": [ej.At(1, {"I": "I - 1"})]}, "sets I to -1"),
        ({"interventions": [ej.At(-1)]}, "before the start"),
        ({"initial": {"S": 999_999, "I": 1}}, "2,000,000 states.* 500,001,500,001 ways.*simulate"),
        ({"max_states": 20}, "more than 20 states"),
        ({"initial": {"S": 150, "I": 1}, "method": "expm"}, "at most 8,000 states, not 11,627"),
        (
            {"model": ej.models.sir(mu=0.01), "initial": {"S": 10**6, "I": 9}, "times": [0, 50]},
            "no bound",
        ),
        ({"model": single(T("-> I", "I * I"))}, "no bound"),
        ({"model": single(T("-> I", 9)), "max_states": 120}, "no bound"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        ej.master_equation(**{"model": SIR, "initial": START, "times": [0, 10], **changes})


def test_unknown_names_in_summaries():
    solved = ej.master_equation(SIR, START, [0, 1])
    with pytest.raises(KeyError, match="did you mean 'I'"):
        solved.mean("i")
    with pytest.raises(ValueError, match="no patches"):
        solved.marginal("I", patch=0)


def test_ctrl_c_ends_a_solution_that_would_take_days():
    with ended_by_ctrl_c():
        ej.master_equation(ej.models.sis(3, 1), {"I": 500}, [0, 1e9], method="uniformization")
