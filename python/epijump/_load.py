"""Opens saved results."""

import os
import warnings
from pathlib import Path

from epijump._result.result import Result


def load(path: str | os.PathLike[str]) -> Result:
    """Opens a file written by `Result.save`, by `simulate(..., out=)` or by sirexp.

    A large file is read lazily. An unfinished job opens with the replicates done so far.
    """
    from epijump._files.result_reader import open_result
    from epijump._sirexp.reader import SirexpFile, is_sirexp_file
    from epijump._sirexp.result import SirexpResult

    where = Path(path).expanduser().resolve()
    if is_sirexp_file(where):
        return SirexpResult(SirexpFile(where))
    run, build, job = open_result(path)
    done = run.source.replicates.stop
    if job and done < run.plan.replicates:
        warnings.warn(
            f"{path} holds {done:,} of {run.plan.replicates:,} replicates; "
            "run the same call again to complete it",
            stacklevel=2,
        )
    return Result(run, build)
