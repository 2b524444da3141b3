"""The simulators that we are timed beside."""

import rebop

SIR_START = {"S": 999_000, "I": 1000}
SIR_EVENTS = 1.88e6  # on average, in 300 days


def rebop_sir(population=1e6):
    """By mass action, which is rebop's fastest form."""
    model = rebop.Gillespie()
    model.add_reaction(0.3 / population, ["S", "I"], ["I", "I"])
    model.add_reaction(0.1, ["I"], ["R"])
    return model


def rebop_sir_call():
    """One outbreak of about SIR_EVENTS events: the yardstick for costs per event."""
    model = rebop_sir()
    return lambda: model.run(SIR_START, tmax=300, nb_steps=300, rng=1)
