"""A real one-node SLURM on loopback, with its own key, ports and folders, stopped afterwards."""

import getpass
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.command import ENVIRONMENT

CONFIGURATION = """
ClusterName=mpiseis
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MailProg=/bin/true
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes={host} Default=YES State=UP
"""


def wait_for(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.1)
    return value


class Cluster:
    def __init__(self, folder):
        self.environment = ENVIRONMENT | {
            "SLURM_CONF": str(folder / "slurm.conf"),
            "MPISEIS": str(Path(sys.executable).with_name("mpiseis")),
            "OMPI_MCA_btl": "^tcp",  # one node needs no network
        }

    def run(self, *words, cwd=None, check=True):
        done = subprocess.run(
            list(map(str, words)),
            env=self.environment,
            cwd=cwd,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert not (check and done.returncode), done.stderr
        return done.stdout.strip() if check else done

    def submit(self, *words, cwd):
        return self.run("sbatch", "--parsable", *words, cwd=cwd)

    def field(self, job, name):
        return self.run("squeue", "--noheader", "--states=all", f"--job={job}", f"--Format={name}")

    def drain(self):
        wait_for(lambda: not self.run("squeue", "--noheader"), "the queue to empty")

    wait_for = staticmethod(wait_for)


def _free_ports():
    with socket.socket() as first, socket.socket() as second:
        first.bind(("127.0.0.1", 0))
        second.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


def _stop(process):
    process.terminate()
    try:
        process.wait(15)
    except subprocess.TimeoutExpired:
        process.kill()


@pytest.fixture(scope="session")
def cluster(request):
    if not request.config.getoption("--slurm"):
        pytest.skip("starts a SLURM; run `make test-slurm`")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        folder.chmod(0o755)
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(secrets.token_bytes(128))
        names = {"host": socket.gethostname().split(".")[0], "user": getpass.getuser()}
        (folder / "slurm.conf").write_text(
            CONFIGURATION.format(folder=folder, ports=_free_ports(), **names)
        )
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        cluster = Cluster(folder)

        def start(program, *words):
            path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
            log = stack.enter_context((folder / f"{program}.log").open("w"))
            process = subprocess.Popen(
                [path, *words], env=cluster.environment, stdout=log, stderr=log
            )
            stack.callback(_stop, process)

        start(
            "munged",
            "--foreground",
            "--force",
            *(f"--{n}-file={folder}/munge.{n}" for n in ("key", "pid", "seed")),
            f"--socket={folder}/munge.socket",
        )
        wait_for((folder / "munge.socket").exists, "munged", 20)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_for(lambda: "idle" in cluster.run("sinfo", check=False).stdout.split(), "the node", 60)
        yield cluster
        cluster.run("scancel", "--partition=all")
        cluster.drain()
