"""Results whose replay differs from what they store, as if another version had made them."""

import epijump as ej

DIFFERS = "differs from what is stored"


def foreign(result, **changes):
    """The same rows under a changed plan, by default one with another seed."""
    run = result._run
    return ej.Result(run._replace(plan=run.plan._replace(**(changes or {"seed": 99}))))
