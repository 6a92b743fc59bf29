"""A real one-node Slurm, in namespaces of its own: it sees loopback only, and no other cluster."""

import os
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager

import pytest

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "unshare", "nsenter", "ip")
SLURM_CONF = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.txt
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=64000
PartitionName=main Nodes=localhost Default=YES MaxTime=INFINITE State=UP
"""
# The resolver ignores a host whose only address is 127.0.0.1, hence the second one.
ISOLATE = """
ip link set lo up && ip address add 127.0.0.2/8 dev lo && hostname localhost &&
mount --bind "$0" /etc/slurm && echo ready && exec sleep infinity
"""


class Cluster:
    def __init__(self, folder, holder):
        self.folder = folder
        self.enter = ["nsenter", "--target", str(holder.pid), "--net", "--mount", "--uts"]

    def command(self, *words, cwd=None):
        return [*self.enter, f"--wd={cwd or self.folder}", *map(str, words)]

    def ask(self, *words):
        return subprocess.run(self.command(*words), capture_output=True, text=True).stdout.strip()

    def finished_jobs(self):
        """Each job's final state, from Slurm's own record."""
        words = (self.folder / "jobs.txt").read_text().split()
        return [word.removeprefix("JobState=") for word in words if word.startswith("JobState=")]

    def wait_until(self, condition):
        for _ in range(300):
            if condition():
                return
            time.sleep(0.2)
        pytest.fail((self.folder / "daemons.log").read_text()[-3000:])


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()


@pytest.fixture(scope="session")
def slurm(tmp_path_factory):
    if absent := [name for name in PROGRAMS if not shutil.which(name)]:
        pytest.skip(f"the Slurm tests need {', '.join(absent)}")
    if os.geteuid() != 0:
        pytest.skip("only root can start the cluster")
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "slurm.conf").write_text(SLURM_CONF.format(folder=folder))
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    munge_files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]

    with ExitStack() as started:
        log = started.enter_context((folder / "daemons.log").open("w"))
        isolate = ["unshare", "--net", "--mount", "--uts", "sh", "-c", ISOLATE, folder]
        holder = started.enter_context(running(isolate, stdout=subprocess.PIPE))
        assert holder.stdout.readline() == b"ready\n", "the cluster's namespaces can't be made"
        cluster = Cluster(folder, holder)

        def start(*words):
            started.enter_context(running(cluster.command(*words), stdout=log, stderr=log))

        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *munge_files)
        cluster.wait_until((folder / "munge.socket").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        cluster.wait_until(lambda: cluster.ask("sinfo", "--noheader", "--format=%T") == "idle")
        yield cluster
        cluster.ask("scancel", "--user=root")
        cluster.wait_until(lambda: not cluster.ask("squeue", "--noheader"))
