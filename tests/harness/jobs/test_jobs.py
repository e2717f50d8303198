"""Batch jobs, with stand-ins for each system's commands."""

import os
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import symbench as sb
from symbench.errors import ClusterError
from symbench.harness.jobs import pool
from symbench.harness.jobs.cluster import JobCluster
from symbench.harness.jobs.options import queue_for
from symbench.harness.jobs.systems import SYSTEMS, JobId, call, walltime_seconds
from symbench.harness.suite.plan import planned
from tests.processes import wait_for

COMMANDS = "sbatch squeue scancel qsub qstat qdel bsub bjobs bkill condor_submit condor_q condor_rm"
LOOPBACK = {"scheduler_options": {"host": "127.0.0.1", "dashboard": False}}


@pytest.fixture
def site(tmp_path, monkeypatch):
    """The folder of the stand-in batch system."""
    folder = tmp_path / "site"
    folder.mkdir()
    standin = [sys.executable, "-S", str(Path(__file__).with_name("standin.py")), str(folder)]
    for name in COMMANDS.split():
        (folder / name).write_text(f'#!/bin/sh\nexec {shlex.join(standin)} {name} "$@"\n')
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(pool, "LIST_SECONDS", 0.1)
    return folder


@pytest.fixture(scope="module")
def plan():
    with planned({"problems": [{"kind": "sum-gate"}]}) as plan:
        return plan


def script_for(site, plan, system, **options):
    (site / "state").write_text("PENDING")
    cluster = JobCluster(queue_for(system, 1, LOOPBACK | options), plan, site / "jobs")
    try:
        return (site / f"{cluster.submit('job1')}.sh").read_text()
    finally:
        cluster.close()


def started(site, plan, system, jobs=1, **options):
    queue = queue_for(system, jobs, LOOPBACK | options)
    return pool.started(queue, plan, site, 0, lambda _: None)


def tend_for(jobs, seconds):
    deadline = time.monotonic() + seconds
    wait_for(lambda: jobs.maintain([], 100) or time.monotonic() > deadline)


@pytest.mark.long
def test_a_suite_rides_out_an_outage_and_a_limit_in_a_path_with_spaces(lab, study, site):
    (site / "refuse").touch()
    (site / "limit").write_text("1")
    study.store = lab.folder / "my results" / "it's"
    options = [
        "scheduler_options.host=127.0.0.1",
        "worker_extra_args=--host 127.0.0.1",
        "job_script_prologue=echo prologue ran > prologue",
    ]
    words = [word for option in options for word in ("--cluster-option", option)]
    study.hold()
    client = lab.begin(
        "run", "suite.toml", "--cluster", "slurm", "--jobs", 2, "--out", study.store, *words
    )
    wait_for(lambda: "the controller is down" in client.err())
    (site / "refuse").unlink()
    study.held()
    sockets = [own for process in lab.alive() for own in process.net_connections()]
    assert {own.laddr.ip for own in sockets if own.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    study.release()
    lab.finish(client)
    assert study.assert_undisturbed()["worker"].str.startswith("tls://").all()
    assert (lab.folder / "prologue").read_text() == "prologue ran\n"
    assert "my results" not in "".join(re.findall("#SBATCH.*", (site / "100.sh").read_text()))
    assert not list(site.glob("*.job"))
    assert not list(study.store.rglob(".dask-jobqueue*"))


@pytest.mark.parametrize("system", ["slurm", "lsf"])
def test_a_refusal_that_lasts_ends_with_its_message(site, plan, system, monkeypatch):
    monkeypatch.setattr(pool, "REFUSAL_SECONDS", 1)
    (site / "refuse").touch()
    refusal = pytest.raises(ClusterError, match="no job for 1 s: submit: the controller is down")
    with refusal, started(site, plan, system) as jobs:
        tend_for(jobs, 30)


def test_a_limit_on_jobs_never_ends_a_suite_that_has_some(site, plan, monkeypatch):
    monkeypatch.setattr(pool, "REFUSAL_SECONDS", 0)
    (site / "state").write_text("PENDING Priority")
    (site / "limit").write_text("2")
    with started(site, plan, "slurm", 5) as jobs:
        tend_for(jobs, 3)
        assert jobs.news() == [
            "2 of 2 jobs wait in the slurm queue: PENDING Priority",
            "slurm takes no job now: submit: too many jobs",
        ]


@pytest.mark.parametrize(
    "system, line",
    [
        ("slurm", "PENDING launch failed requeued held"),
        ("pbs", "me workq dask-worker -- 1 1 2gb 00:30 H --"),
        ("sge", "0.5 dask-worke me Eqw 12/01/2026 10:00:00 1"),
        ("lsf", "me PSUSP normal login"),
        ("htcondor", "me 12/1 10:00 0+00:00:00 H 0 0.0 sh"),
    ],
)
def test_a_blocked_job_is_cancelled_and_named(site, plan, system, line):
    (site / "state").write_text(line)
    with pytest.raises(ClusterError, match="held or in an error state") as caught:  # noqa: SIM117
        with started(site, plan, system, 3) as jobs:
            tend_for(jobs, 30)
    assert line in str(caught.value)
    assert not list(site.glob("*.job"))


def test_a_job_whose_submission_seemed_to_fail_is_not_left(site, plan):
    (site / "state").write_text("PENDING Priority")
    (site / "7.sh").write_text("#SBATCH -J another study")
    (site / "7.job").touch()
    (site / "slow").touch()
    with started(site, plan, "slurm") as jobs:
        wait_for(lambda: jobs.maintain([], 100) or len(list(site.glob("*.sh"))) > 2)
    assert [path.name for path in site.glob("*.job")] == ["7.job"]


def test_an_option_beats_slurms_variable_and_that_beats_a_default(site, plan, monkeypatch):
    monkeypatch.setenv("SBATCH_PARTITION", "short")
    monkeypatch.setenv("SBATCH_TIMELIMIT", "02:00:00")
    script = script_for(site, plan, "slurm", queue="long", job_extra_directives="--qos 'a b'")
    assert "+ 7200" in script
    assert re.search("-p long .* -t 02:00:00 --qos a b /", (site / "calls").read_text())


def test_jobs_that_cannot_be_cancelled_are_named(site, plan):
    (site / "state").write_text("PENDING Priority")
    (site / "stuck").touch()
    warning = pytest.warns(sb.SymbenchWarning, match="connection refused.*scancel 100 101$")
    with warning, started(site, plan, "slurm", 2) as jobs:
        wait_for(lambda: jobs.maintain([], 100) or "2 of 2" in "".join(jobs.news()))


@pytest.mark.parametrize(
    "system, options, expected",
    [
        ("slurm", {"processes": 4}, ["--cpus-per-task=4", "--nworkers 4", "--mem=8G"]),
        ("slurm", {"job_mem": "64G"}, ["--mem=64G", "--memory-limit 64.00GiB"]),
        ("slurm", {"job_mem": 8192, "cores": 2}, ["--memory-limit 4.00GiB"]),
        ("slurm", {"job_extra_directives": "--qos=long"}, ["#SBATCH --qos=long\n"]),
        ("pbs", {"resource_spec": "select=1:ncpus=1:mem=16gb"}, ["--memory-limit 16.00GiB"]),
        ("sge", {"cores": 4}, ["#$ -pe smp 4", "#$ -l mem_free=2048M"]),
        ("sge", {}, ["#$ -S /bin/bash\n", "\nexport "]),
        ("sge", {"shebang": "#!/usr/bin/tcsh -f"}, ["#$ -S /usr/bin/tcsh\n"]),
        ("lsf", {"walltime": "12:00:00"}, ["#BSUB -W 12:00\n"]),
        ("lsf", {"mem": 2**34}, ["--memory-limit 16.00GiB"]),
        ("htcondor", {"walltime": "12:00:00"}, ["EnteredCurrentStatus > 43200"]),
        ("htcondor", {"job_extra_directives": "Rank = Mips"}, ["\nRank = Mips\n"]),
    ],
)
def test_a_job_asks_for_what_its_workers_use(site, plan, system, options, expected):
    script = script_for(site, plan, system, **options)
    assert [text for text in expected if text not in script] == []


def test_the_users_shell_for_sge_is_kept(site, plan):
    script = script_for(site, plan, "sge", job_extra_directives="-S /bin/tcsh")
    assert re.findall("-S .*|export", script) == ["-S /bin/tcsh"]


def test_workers_are_told_when_their_walltime_ends(site, plan):
    script = script_for(site, plan, "pbs", walltime="02:00:00")
    (line,) = re.findall("export .*", script)
    end = subprocess.check_output(["sh", "-c", f"{line}; echo $SYMBENCH_JOB_END"])
    assert int(end) == pytest.approx(time.time() + 7200, abs=60)


def test_workers_may_not_share_a_core(site, plan):
    with pytest.raises(sb.InputError, match="processes=4 would share cores=1"):
        script_for(site, plan, "slurm", processes=4, cores=1)


@pytest.mark.parametrize(
    "system, text, seconds",
    [
        ("slurm", 90, 5400),
        ("slurm", "10:30", 630),
        ("slurm", "2-12", 216_000),
        ("slurm", "1-0:30", 88_200),
        ("pbs", "90", 90),
        ("sge", "1:02:03", 3723),
        ("lsf", "10:30", 37_800),
        ("slurm", "UNLIMITED", None),
    ],
)
def test_a_walltime_is_read_as_its_system_does(system, text, seconds):
    assert walltime_seconds(system, text) == seconds


@pytest.mark.parametrize(
    "system, answer, job",
    [
        ("slurm", "Machine 7 is down\n41\n3 days left\n", JobId("41")),
        ("slurm", "41;far\r\n", JobId("41", cluster="far")),
        ("slurm", "2026\nSubmitted batch job 41 on cluster far", JobId("41", cluster="far")),
        ("slurm", "2026\n41", None),
        ("slurm", "Machine 7 is down", None),
        ("slurm", "", None),
        ("pbs", "24.12.2026\n7\n41.pbs-1.example.org", JobId("41", ".pbs-1.example.org")),
        ("pbs", "41", JobId("41")),
        ("pbs", "3.5 hours are left", None),
        ("sge", "7 nodes are down\n41", JobId("41")),
        ("sge", '7\nYour job 41 ("dask-worker") has been submitted', JobId("41")),
        ("lsf", "Project <7>\n8\nJob <41> is submitted to queue <q2>.", JobId("41")),
        ("lsf", "Job <7> is still running", None),
        ("htcondor", "8.9 - 10.0\n41.0 - 41.0", JobId("41")),
        ("htcondor", "Submitting job(s).\n1 job(s) submitted to cluster 41.", JobId("41")),
    ],
)
def test_only_a_clear_answer_names_a_job(system, answer, job):
    assert SYSTEMS[system].read_job_id(answer) == job


def test_an_unclear_answer_cancels_nothing_and_is_not_asked_for_again(site, plan):
    (site / "state").write_text("PENDING")
    (site / "answer").write_text("7\n{}")
    unclear = pytest.raises(ClusterError, match=r"not name one job clearly: .*7\\n100")
    with unclear, started(site, plan, "slurm", 3) as jobs:
        tend_for(jobs, 30)
    (submission,) = (site / "calls").read_text().splitlines()
    assert submission.startswith("sbatch --parsable ")


@pytest.mark.parametrize(
    "system, options, answer, route, cancelling",
    [
        ("slurm", {}, "{};far", "--all --clusters=far", "scancel --clusters=far 100"),
        ("pbs", {"queue": "long@far"}, "{}.far", "@far", "qdel 100.far"),
        (
            "htcondor",
            {"submit_command_extra": "-remote far"},
            "{0}.0 - {0}.0",
            "-name far",
            "condor_rm -name far 100",
        ),
    ],
)
def test_a_job_is_watched_and_cancelled_where_it_went(
    site, plan, system, options, answer, route, cancelling
):
    for name, text in (("state", "PENDING"), ("answer", answer), ("route", route)):
        (site / name).write_text(text)
    with started(site, plan, system, **options) as jobs:
        job = jobs.cluster.submit("job1")
        assert jobs.cluster.list_jobs([job]) == {job: "100 PENDING"}
        assert jobs.cluster.cancel_commands([job]) == cancelling
        jobs.cluster.cancel(job)
    assert (site / "calls").read_text().splitlines()[-1] == cancelling


def test_the_users_filters_do_not_reach_the_commands(monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "short")
    monkeypatch.setenv("SBATCH_ACCOUNT", "ours")
    assert call(["sh", "-c", "echo $SQUEUE_PARTITION $SBATCH_ACCOUNT"]) == "ours\n"


def test_an_empty_lsf_queue_is_told_from_one_that_cannot_be_listed(site, plan):
    (site / "state").write_text("PEND")
    (site / "unlisted").write_text("LSF is down")
    with started(site, plan, "lsf", 3) as jobs:
        wait_for(lambda: jobs.maintain([], 100) or "gone: LSF is down" in "".join(jobs.news()))
        (site / "unlisted").write_text("No unfinished job found")
        with pytest.raises(ClusterError, match="failed to start: it left the queue"):
            tend_for(jobs, 30)


def test_jobs_are_named_if_their_cancelling_is_interrupted(site, plan, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (site / "state").write_text("PENDING Priority")
    monkeypatch.setattr(JobCluster, "cancel", interrupt)
    warning = pytest.warns(sb.SymbenchWarning, match="interrupted.*scancel 100$")
    with warning, pytest.raises(KeyboardInterrupt), started(site, plan, "slurm") as jobs:
        wait_for(lambda: jobs.maintain([], 100) or jobs.news())
