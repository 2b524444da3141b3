"""Streams a run to disk so that it survives being killed.

HDF5 files do not survive a crash in mid-write, so none is ever changed. Each finished block becomes
a file of its own in a folder beside the result, and at the end all are merged into a new result.
"""

import contextlib
import os
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any

import numpy as np

from epijump._plan.methods import METHODS
from epijump._plan.plan import Plan
from epijump._resume.resume import Run
from epijump._run.block import Block, empty_logs
from epijump._store.description import describe_plan
from epijump._store.hdf5_reading import reading_hdf5, require_format
from epijump._store.locks import sole_writer
from epijump._store.result_format import FORMAT, digest, part_path
from epijump._store.result_reader import Opened, open_result
from epijump._store.result_writer import save
from epijump._support.provenance import build_info, same_commit
from epijump._support.warning import warn


def _for_first(description: Any, count: int) -> Any:
    """A description with every sweep cut to its first replicates."""
    if isinstance(description, list):
        return [_for_first(each, count) for each in description]
    if not isinstance(description, dict):
        return description
    if description.get("type") == "PerReplicate":
        return [description["values"][:count], description["patches"]]
    return {key: _for_first(each, count) for key, each in description.items()}


def _check_same_call(path: Path, stored: Run, plan: Plan) -> None:
    count = min(stored.source.replicates.stop, plan.replicates)
    old, new = (_for_first(describe_plan(each), count) for each in (stored.plan, plan))
    for each in (old, new):
        each |= {**each["legs"][0], "legs": len(each["legs"]), "replicates": None}
        each["first date"] = each.pop("calendar", None)
    different = [key for key in new if digest(old[key]) != digest(new[key])]
    if stored.source.replicates.start:
        different.append("replicates")
    if different:
        what = ", ".join("resumptions" if key == "legs" else key for key in different)
        raise ValueError(
            f"{path} holds a different run (other {what}), and is left as it is; "
            "choose another out=, or delete that file"
        )


def _no_replicates(plan: Plan) -> Block:
    selection, leg = plan.selection, plan.legs[0]
    continuous = METHODS[leg.method].mode.continuous
    counts = float if continuous else np.int64
    return Block(
        range(0),
        {
            name: np.empty(
                (0, leg.times.size, *selection.held_shape(name)),
                selection.dtype_of(name, continuous),
            )
            for name in selection.variables
        },
        {"n_events": np.empty(0, counts), "stop_times": np.empty(0)},
        empty_logs(0),
    )


def _remove_parts(folder: Path) -> None:
    for part in folder.glob("*.h5"):
        if part.stem.isdigit():
            part.unlink()


def _begun(path: Path, plan: Plan, folder: Path) -> Opened:
    """What is on disk already, made ready to be added to."""
    job = os.urandom(8).hex()
    if path.exists():
        with reading_hdf5(path) as file:
            require_format(path, file, FORMAT, "It is left as it is; use another out=")
    # A job that failed before its first block has left nothing worth keeping.
    if not path.exists() or not open_result(path).run.source.replicates:
        _remove_parts(folder)
        save(path, Run(plan, plan.legs[0].times, _no_replicates(plan)), build_info(), job, folder)
    return open_result(path)


def stream(
    out: str | os.PathLike[str],
    plan: Plan,
    blocks: Callable[[Plan, range], Generator[Block, None, None]],
    adopt_seed: bool,
    adopt_method: bool,
) -> tuple[Run, dict[str, str]]:
    """Runs whichever of the plan's replicates the file lacks. Returns the run and its build."""
    path = Path(out).expanduser().resolve()
    with sole_writer(path) as folder:
        stored, build, job, _ = _begun(path, plan, folder)
        if adopt_seed:
            plan = plan._replace(seed=stored.plan.seed)
        method = stored.plan.legs[0].method
        # "exact" may have stood for another when it began.
        if adopt_method and METHODS[method].exact:
            plan = plan._replace(legs=(plan.legs[0]._replace(method=method),))
        _check_same_call(path, stored, plan)
        missing = range(stored.source.replicates.stop, plan.replicates)
        own = same_commit(build.get("commit", ""), build_info()["commit"])
        if missing and not METHODS[method].frozen and not own:
            warn(
                f"{path} was begun by another build of epijump, whose method={method!r} may give "
                "other numbers for a seed; its replicates are kept, and this build adds the rest"
            )
        if missing and not job:  # a file from Result.save
            job = os.urandom(8).hex()
            save(path, stored, build, job, folder)
        # Closing it cancels the tasks under way, should a write fail.
        with contextlib.closing(blocks(plan, missing)) as finished:
            for block in finished:
                part = Run(plan, stored.times, block)
                save(part_path(path, block.replicates.start), part, build_info(), job)
        if any(folder.glob("*.h5")):
            stored = open_result(path).run
            whole = stored._replace(plan=plan) if missing else stored
            save(path, whole, build, job, folder)
            _remove_parts(folder)
        stored = open_result(path).run
    return Run(plan, stored.times, stored.source.part(0, plan.replicates)), build
