"""`mpiseis srun` beside stand-ins for SLURM's commands. tests/slurm has it beside the real ones."""

import os

import pytest

from mpiseis.cli.srun import choose_manager, stale_variables
from tests.command import mpiseis, settings

OFFERED = "MPI plugin types are...\n\tnone\n\tpmi2\n\tpmix\n\tcray_shasta\n"
INTEL, CRAY = "Intel(R) MPI Library 2021.13 for Linux* OS", "MPI VERSION : CRAY MPICH version 8.1"


@pytest.mark.parametrize(
    ("library", "default", "chosen"),
    [
        ("Open MPI v4.1.4", "none", "pmix"),
        ("Open MPI v4.1.4", "pmix_v4", None),
        ("Open MPI v4.1.4", "pmi2", None),
        ("Open MPI v5.0.3", "pmi2", "pmix"),
        (INTEL, "(null)", "pmi2"),
        ("MPICH Version: 4.2", "none", "pmi2"),
        (CRAY, "cray_shasta", None),
        (CRAY, "none", "cray_shasta"),
        ("Another MPI", "none", None),
    ],
)
def test_the_sites_process_manager_stands_unless_the_library_cannot_use_it(
    library, default, chosen
):
    assert choose_manager(library, f"A = 1\nMpiDefault     = {default}\n", OFFERED) == chosen


@pytest.mark.parametrize(
    ("ranks", "status", "requeued"),
    [
        ("touch $OUT/.stopped; exit 137", 75, True),
        ("trap '' USR1; touch $OUT/checkpoint-epsi.h5; kill -USR1 $PPID; sleep 3", 75, True),
        ("trap '' USR1; kill -USR1 $PPID; sleep 1; exit 9", 9, False),
        ("touch $OUT/checkpoint-epsi.h5; exit 1", 1, False),
        ("trap '' TERM; touch $OUT/.stopped; kill -TERM $PPID; sleep 1; exit 75", 75, False),
    ],
    ids=["status lost", "too slow to stop", "no progress", "failed", "cancelled"],
)
def test_a_job_is_requeued_only_if_it_was_cut_short_and_would_get_further(
    job, tmp_path, ranks, status, requeued
):
    for name, script in {
        "srun": f'[ "$1" = --mpi=list ] && exit; {ranks}',
        **dict.fromkeys(("scontrol", "scancel"), 'echo "$@" >> $OUT/calls'),
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    words = "srun", "--requeue", "--grace-s=0.1", "epsi", job, "--resume", *settings(tmp_path)
    path = f"{tmp_path}:{os.environ['PATH']}"
    mpiseis(*words, status=status, PATH=path, OUT=str(tmp_path), SLURM_JOB_ID="77")
    assert ("requeue 77" in (tmp_path / "calls").read_text()) == requeued
    assert ("--signal=TERM 77" in (tmp_path / "calls").read_text()) == ("TERM" in ranks)


OWN = "JobId=9 NumTasks=2 CPUs/Task=1 NtasksPerN:B:S:C=0:0:*:* MinMemoryCPU=2G"
INHERITED = {
    "SLURM_MEM_PER_NODE": "300", "SLURM_CPUS_PER_TASK": "4", "SLURM_NTASKS_PER_NODE": "8",
    "SLURM_CPU_BIND": "quiet,mask_cpu:0x30", "SLURM_CPU_BIND_LIST": "0x30", "SLURM_STEP_ID": "0",
    "SLURM_MPI_TYPE": "none", "PMIX_RANK": "0", "SLURM_ARRAY_TASK_ID": "3",
}  # fmt: skip


def test_another_jobs_variables_are_dropped_and_the_users_own_are_kept():
    own = {"SLURM_MEM_PER_CPU": "2048", "SLURM_JOB_ID": "9", "PMIX_MCA_gds": "hash"}
    assert stale_variables(own | INHERITED, OWN) == sorted(INHERITED)
    assert not stale_variables(own | {"SLURM_CPU_BIND": "cores", "SLURM_MPI_TYPE": "pmi2"}, OWN)
