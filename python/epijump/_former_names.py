"""Keeps earlier releases' pickles loadable. They name the module of each class and function.

When a module moves that holds one which users can reach, add a row to MOVED. Nothing is imported
until a pickle asks.
"""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A folder's row covers its modules. Where a former name is now a folder's, see `former_contents`.
MOVED = {
    "epijump._equilibrium": "epijump._analysis.equilibrium",
    "epijump._estimate": "epijump._result.estimate",
    "epijump._files": "epijump._store",
    "epijump._fit.averaging": "epijump._fit.likelihood.averaging",
    "epijump._fit.bayes.abc_posterior": "epijump._fit.bayes.abc_smc",
    "epijump._fit.bayes.chain_posterior": "epijump._fit.bayes.pmcmc",
    "epijump._fit.bayes.posterior": "epijump._fit.posterior",
    "epijump._fit.data": "epijump._fit.problem.data",
    "epijump._fit.likelihood": "epijump._fit.mle.log_likelihood",
    "epijump._fit.maximum": "epijump._fit.mle.fit",
    "epijump._fit.problem": "epijump._fit.problem.problem",
    "epijump._fit.profile": "epijump._fit.mle.profile",
    "epijump._fit.profile_curve": "epijump._fit.mle.profile_curve",
    "epijump._generations": "epijump._r0",
    "epijump._machine": "epijump._support.machine",
    "epijump._master": "epijump._analysis.master",
    "epijump._model.frozen": "epijump._model.immutable",
    "epijump._model.grid": "epijump._model.patches",
    "epijump._model.seasonal": "epijump._model.delays",
    "epijump._readers.tables.data": "epijump._readers.tables.reports",
    "epijump._run.plan": "epijump._plan.plan",
    "epijump._run.resume": "epijump._resume.resume",
    "epijump._sbml": "epijump._readers.sbml",
    "epijump._tables": "epijump._readers.tables",
    "epijump.dizzys._continuation": "epijump.dizzys._runs",
    "epijump.dizzys._equilibrium": "epijump.dizzys._state",
    "epijump.dizzys._persistence_plots": "epijump.dizzys._plots",
    "epijump.dizzys._reports": "epijump.dizzys._summaries",
}


class _FormerNames:
    """Imports a former name as a module that holds what the present one does."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        for former, present in MOVED.items():
            if name == former or name.startswith(f"{former}."):
                moved_to = present + name.removeprefix(former)
                return ModuleSpec(name, self, loader_state=moved_to, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        present = vars(importlib.import_module(module.__spec__.loader_state))
        vars(module).update({key: value for key, value in present.items() if key[:2] != "__"})


def former_contents(folder: str) -> Callable[[str], Any]:
    """The `__getattr__` of a folder that has taken the name of a module in MOVED."""

    def find(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(f"module {folder!r} has no attribute {name!r}")
        return getattr(importlib.import_module(MOVED[folder]), name)

    return find


def answer_to_former_names() -> None:
    sys.meta_path.append(_FormerNames())  # last, so that it sees only imports that would fail
