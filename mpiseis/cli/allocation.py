"""What SLURM has given a job, as against what its variables say.

sbatch passes on the whole environment of the shell that called it. If that shell was in another
job, its variables ask srun for that job's memory and cores.
"""

import re
from collections.abc import Mapping

# Only srun sets these, for its own tasks. So where one is set, the others of `OF_A_STEP` are stale.
STEP_MARKS = "SLURM_STEP_ID", "SLURM_SRUN_COMM_HOST", "SLURM_CPU_BIND_LIST"
OF_A_STEP = (
    "SLURM_CPU_BIND", "SLURM_MEM_BIND", "SLURM_DISTRIBUTION", "SLURM_STEP", "SLURM_SRUN_COMM",
    "SLURM_PTY", "SLURM_LAUNCH_NODE", "SLURM_PMIX", "PMI_", "PMIX_",
)  # fmt: skip
SETTINGS = "PMIX_MCA_"  # which a site's modules set


def job_id(environment: Mapping[str, str]) -> str:
    """An array's last task has the number of the whole array, so a task is named as one."""
    array, task = (environment.get(f"SLURM_ARRAY_{name}_ID") for name in ("JOB", "TASK"))
    return f"{array}_{task}" if array and task else environment["SLURM_JOB_ID"]


def stale_variables(environment: Mapping[str, str], job: str) -> list[str]:
    """`job` is what `scontrol show job` prints."""
    facts = dict(re.findall(r"(\S+?)=(\S*)", job))
    stale = []
    if any(name in environment for name in STEP_MARKS):
        stale += [n for n in environment if n.startswith(OF_A_STEP) and not n.startswith(SETTINGS)]
        stale += ["SLURM_MPI_TYPE"] * (environment.get("SLURM_MPI_TYPE") == "none")
    if "MinMemoryCPU" in facts or "MinMemoryNode" in facts:
        for name, fact in (
            ("SLURM_MEM_PER_CPU", "MinMemoryCPU"),
            ("SLURM_MEM_PER_NODE", "MinMemoryNode"),
        ):
            stale += [name] * (facts.get(fact, "0") == "0" and environment.get(name) != "0")
        stale += ["SLURM_MEM_PER_GPU"] * ("MemPerTres" not in facts)
    for name, fact in (
        ("SLURM_CPUS_PER_TASK", "CPUs/Task"),
        ("SLURM_NTASKS_PER_NODE", "NtasksPerN:B:S:C"),
    ):
        if fact in facts and facts[fact].split(":")[0] != environment.get(name):
            stale += [
                name,
                *["SLURM_TRES_PER_TASK"] * (fact == "CPUs/Task" and "TresPerTask" not in facts),
            ]
    if not facts.get("ArrayTaskId") and "NumTasks" in facts:
        stale += [name for name in environment if name.startswith("SLURM_ARRAY_")]
    return sorted(set(stale) & set(environment))
