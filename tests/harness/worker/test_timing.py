import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import symbench as sb
from symbench.harness.worker.contention import Contention
from symbench.harness.worker.environment import controlled
from symbench.harness.worker.provenance import machine
from symbench.harness.worker.timing import Timing, Timings, timed
from symbench.solvers.recorder import Outcome

PLUGIN = """
import os, time
import symbench as sb

@sb.register_problem("napping")
class Napping(sb.Problem):
    n: int = 2
    k: int = 1
    nap: float = 0.0

    def build(self, seed):
        inner = sb.TargetCost(sb.identity_point(2, 1) + 0.1)

        def cost(X):
            if self.nap:
                time.sleep(self.nap)
            return inner(X)

        def assess(X):
            trim = int(os.environ["MALLOC_TRIM_THRESHOLD_"])
            return sb.Assessment({"trim": trim, "arenas": "MALLOC_ARENA_MAX" in os.environ})

        return sb.Instance(cost, sb.identity_point(2, 1), assess=assess)
"""


@pytest.fixture(autouse=True)
def time_as_usual(monkeypatch):
    monkeypatch.delenv("SYMBENCH_TIME_ONCE")


def timing(steps, costs=(3, 2, 1), on_cpu=1.0, retractions=None):
    """The cost takes half of what the retraction leaves of each step."""
    steps = np.array([*steps, 0.0])
    retractions = np.array([*retractions, 0.0]) if retractions else 0 * steps
    parts = np.column_stack([(steps - retractions) / 2, 0 * steps, retractions, 0 * steps])
    row = {"iterations": len(costs) - 1, "status": "converged", "seconds": steps.sum()}
    row |= {"cost_seconds": parts[:, 0].sum(), "retraction_seconds": retractions.sum()}
    outcome = Outcome(None, row, {"cost": np.array(costs)}, parts[:-1].cumsum(axis=0))
    return outcome, Timing(steps, parts, row, on_cpu, 1 - on_cpu, 1.0, 0)


def test_times_that_were_taken_once_count_as_other_hardware(monkeypatch):
    usual = machine(1)
    assert usual["hardware"] == f"{usual['cpu']}, {usual['blas']}, 1 thread, timing 2"
    monkeypatch.setenv("SYMBENCH_TIME_ONCE", "1")
    assert machine(1)["hardware"] == f"{usual['hardware']}, once"


def test_each_step_gets_its_least_time():
    timings = Timings(*timing([0.01, 0.05, 0.01]))
    timings.add(*timing([0.02, 0.01, 0.03]))
    row, seconds = timings.combined()
    assert seconds == pytest.approx([0.01, 0.02, 0.03])
    assert (row["seconds"], row["cost_seconds"]) == pytest.approx((0.03, 0.015))
    assert (row["timings"], timings.wanted) == (2, 3)


def test_an_interruption_drops_out_of_the_part_that_it_hit():
    timings = Timings(*timing([0.01, 0.07, 0.01], retractions=[0, 0.062, 0.002]))
    timings.add(*timing([0.01, 0.01, 0.07], retractions=[0, 0.002, 0.062]))
    row = timings.combined()[0]
    found = row["seconds"], row["cost_seconds"], row["retraction_seconds"]
    assert found == pytest.approx((0.03, 0.013, 0.004))
    assert "hessian_seconds" not in row


def test_long_and_unrepeatable_runs_are_timed_once():
    assert Timings(*timing([1, 1, 1])).wanted == 0
    timings = Timings(*timing([0.02, 0.02, 0.02]))
    timings.add(*timing([0.01, 0.01, 0.01], costs=(3, 2, 0)))
    assert (timings.wanted, timings.combined()[0]["seconds"]) == (0, pytest.approx(0.06))


def test_a_run_is_descheduled_until_one_timing_keeps_the_cpu():
    timings = Timings(*timing([0.01, 0.01, 0.01], on_cpu=0.5))
    assert (timings.combined()[0]["descheduled"], timings.wanted) == (True, 6)
    timings.add(*timing([0.01, 0.01, 0.01], on_cpu=0.95))
    row = timings.combined()[0]
    assert (row["descheduled"], timings.wanted) == (False, 3)


def test_cpu_seconds_are_those_of_one_timing_and_not_a_share_of_the_least_steps():
    """Each timing used 0.03 s of CPU, and waited for 0.09 s in another step."""
    timings = Timings(*timing([0.1, 0.01, 0.01], on_cpu=0.25))
    timings.add(*timing([0.01, 0.01, 0.1], on_cpu=0.25))
    row = timings.combined()[0]
    assert (row["seconds"], row["cpu_seconds"]) == pytest.approx((0.03, 0.03))


def test_cpu_time_is_that_of_the_runs_own_clock(monkeypatch):
    """A step uses 1 s of CPU and waits for 3 s. Between steps, judging uses another 10 s."""
    now = {"cpu": 0.0, "wall": 0.0}
    monkeypatch.setattr("symbench.harness.worker.timing.process_time", lambda: now["cpu"])
    monkeypatch.setattr("symbench.harness.worker.timing.perf_counter", lambda: now["wall"])

    def spend(cpu, wall):
        now.update(cpu=now["cpu"] + cpu, wall=now["wall"] + wall)

    def solve(watcher):
        for _ in range(2):
            watcher.begin("solver")
            spend(1, 4)
            watcher.end("solver")
            spend(10, 10)
        outcome = timing([4, 4], costs=(2, 1))[0]
        outcome.history["seconds"] = np.array([4.0, 8.0])
        return outcome

    row = Timings(*timed(solve, None)).combined()[0]
    assert (row["seconds"], row["cpu_seconds"]) == (8, 2)


@pytest.mark.long
@pytest.mark.skipif(not Path("/proc/self/task").is_dir(), reason="reads threads' names in /proc")
def test_jax_gets_the_runs_threads():
    script = (
        "import glob, jax.numpy as jnp; (jnp.ones((99, 99)) @ jnp.ones((99, 99))).tolist(); "
        "print(sum('Eigen' in open(name).read() for name in glob.glob('/proc/self/task/*/comm')))"
    )

    def pool_size(threads):
        environment = controlled(os.environ, threads)
        return int(subprocess.check_output([sys.executable, "-c", script], env=environment))

    assert pool_size(1) <= 1 < pool_size(3)


@pytest.mark.skipif(not Path("/proc/self/schedstat").exists(), reason="needs Linux's accounts")
def test_waiting_is_told_from_being_kept_off_the_cpu():
    def kept_off(work):
        contention, wall, cpu = Contention(), time.perf_counter(), time.process_time()
        work()
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        return contention.kept_off(wall - cpu) / wall

    def compute():
        time.sleep(0.001)  # So that it has waited by choice too.
        end = time.process_time() + 0.2
        while time.process_time() < end:
            pass

    assert kept_off(lambda: time.sleep(1)) < 0.1
    cpus = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cpus)])
    with subprocess.Popen([sys.executable, "-S", "-c", "while True: pass"]) as rival:
        try:
            assert kept_off(compute) > 0.3
        finally:
            rival.kill()
            os.sched_setaffinity(0, cpus)


def test_only_the_allocator_is_taken_out_of_a_preload():
    inherited = {
        "LD_PRELOAD": "/lib/libjemalloc.so.2 /opt/mpi.so",
        "OMP_NUM_THREADS": "8",
        "A": "b",
    }
    environment = controlled(inherited, 2)
    assert [environment[name] for name in inherited] == ["/opt/mpi.so", "2", "b"]


@pytest.mark.long
def test_a_nannys_child_is_like_a_local_one_and_sees_a_run_wait(lab):
    (lab.folder / "napping.py").write_text(PLUGIN)
    suite = 'plugins = "napping.py"\nschemes = "SRE"\noptions.max_iterations = 3\n'
    (lab.folder / "s.toml").write_text(suite + '[[problems]]\nkind = "napping"\nnap = [0, 0.01]')
    lab.scheduler()
    lab.worker(nanny=True, env={"MALLOC_ARENA_MAX": "1", "OMP_PROC_BIND": "false"})
    lab.symbench("run", "s.toml", "--scheduler", "scheduler.json", "--out", "remote")
    lab.symbench("run", "s.toml", "--out", "local")
    remote, local = (
        sb.load(lab.folder / n).runs.sort_values("instance") for n in ("remote", "local")
    )
    for name in ("trim", "arenas", "hardware"):
        assert remote[name].tolist() == local[name].tolist()
    assert json.loads(remote["environment"].iloc[0])["OMP_PROC_BIND"] == "false"
    assert local["timings"].min() >= 5
    assert local["cpu_seconds"].iloc[1] < local["seconds"].iloc[1] / 2


def test_a_method_that_cannot_run_on_a_cost_is_stored_as_not_applicable(lab):
    (lab.folder / "napping.py").write_text(PLUGIN)
    suite = 'plugins = "napping.py"\nschemes = ["SRE", "SRW"]\n[[problems]]\nkind = "napping"'
    (lab.folder / "s.toml").write_text(suite)
    runs = sb.run(lab.folder / "s.toml", lab.folder / "out", workers=1, progress=False).runs
    runs = runs.set_index("scheme")
    assert runs["status"].to_dict() == {"SRE": "converged", "SRW": "not applicable"}
    assert "needs a cost that supplies a weight" in runs.loc["SRW", "error"]
