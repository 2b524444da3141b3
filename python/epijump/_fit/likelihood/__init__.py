"""The likelihood as a function of the unknowns, by a particle filter or by the ODE."""

from epijump._former_names import former_contents

__getattr__ = former_contents(__name__)
