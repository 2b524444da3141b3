"""What is fitted: a model, its data and its unknowns."""

from epijump._former_names import former_contents

__getattr__ = former_contents(__name__)
