"""A real SLURM of two nodes on loopback, with its own key, ports and folders."""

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
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
TmpFS={folder}/tmp-%n
KillOnBadExit=1
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MailProg=/bin/true
NodeName=DEFAULT CPUs=2 RealMemory=8000
NodeName=n1 NodeAddr=127.0.0.1 NodeHostname={host} Port={ports[1]}
NodeName=n2 NodeAddr=127.0.0.1 NodeHostname={host} Port={ports[2]}
PartitionName=all Nodes=n1,n2 Default=YES State=UP
"""


def wait_for(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.25)
    return value


class Cluster:
    def __init__(self, folder):
        self.environment = ENVIRONMENT | {
            "SLURM_CONF": str(folder / "slurm.conf"),
            "MPISEIS": str(Path(sys.executable).with_name("mpiseis")),
            "OMPI_MCA_btl_tcp_if_include": "lo",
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
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        return [server.getsockname()[1] for server in servers]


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
        for name in ("state", "spool-n1", "spool-n2", "tmp-n1", "tmp-n2"):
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
            log = stack.enter_context((folder / f"{program}.log").open("a"))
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
        for node in ("n1", "n2"):
            start("slurmd", "-D", "-N", node)
        idle = "sinfo", "--noheader", "--states=idle", "--format=%D"
        wait_for(lambda: cluster.run(*idle, check=False).stdout.strip() == "2", "the nodes", 60)
        yield cluster
        cluster.run("scancel", "--partition=all")
        cluster.drain()
