"""What a job would cost, from a run that ends as soon as its method has said so."""

from collections.abc import Callable

from mpiseis.parallel import Comm
from mpiseis.parallel.cost import Plan
from mpiseis.parallel.monitor import Monitor
from mpiseis.process import StopSignals
from mpiseis.runs import workflow_of
from mpiseis.runs.schema import Job
from mpiseis.runs.session import DryRun, Session


class _Planner(Monitor):
    plan_for: Callable[[int], Plan]

    def begin(self, plan_for: Callable[[int], Plan]) -> None:
        self.plan_for = plan_for
        raise DryRun


def plan_of(job: Job, command: str, comm: Comm) -> Callable[[int], Plan]:
    """For any number of ranks. The job's input is checked, and nothing is said or written."""
    with Session(job, command, comm, planner := _Planner(), StopSignals(), dry_run=True) as session:
        workflow_of(command).run(job, session)
    return planner.plan_for
