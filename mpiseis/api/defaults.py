"""What the methods use where their caller gives no monitor and no store."""

from dataclasses import replace
from typing import TypeVar

from mpiseis.common.store import Store
from mpiseis.helmholtz.settings import SolverSettings
from mpiseis.parallel import Comm
from mpiseis.parallel.memory import memory_budget
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Line
from mpiseis.survey.shots import Shots

SILENT = Monitor()
Data = TypeVar("Data", Line, Shots)


def budgeted(data: Data, solver: SolverSettings, comm: Comm) -> Data:
    """The data with a store of the budget that the settings give. A command's has that already."""
    budget = memory_budget(solver.memory_gb, comm)
    return data if data.store.budget == budget else replace(data, store=Store(budget))
