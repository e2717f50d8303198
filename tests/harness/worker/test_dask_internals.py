"""What symbench takes from inside Dask, on a real cluster. A new Dask may break these."""

import threading

from distributed import Client, LocalCluster

from symbench.harness.worker import dask_internals
from symbench.harness.worker.dask_internals import ACTIVITY, CurrentTask, WorkerReport
from tests.processes import wait_for

SEEN, ABANDONED = [], threading.Event()


def until_abandoned():
    task = CurrentTask()
    task.worker.metrics[ACTIVITY] = lambda _: {"task": task.key}
    SEEN.append((task.key, task.is_abandoned(), dask_internals.memory_limit(task.worker)))
    wait_for(task.is_abandoned)
    ABANDONED.set()


def test_a_task_and_a_listing_see_what_dask_knows():
    dask_internals.name_in_process_addresses()
    options = {"processes": False, "dashboard_address": None, "memory_limit": 10**11}
    with (
        LocalCluster(n_workers=1, worker_dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):

        def report():
            reports, has_task = client.run_on_scheduler(dask_internals.list_workers, "probe")
            ((address, fields),) = reports.items()
            assert address.startswith("inproc://")
            return WorkerReport(*fields), has_task

        first, has_task = report()
        assert (first.has_tasks, first.is_paused, has_task) == (False, False, False)
        future = client.submit(until_abandoned, key="probe")
        wait_for(lambda: report()[0].activity == {"task": "probe"})
        second, has_task = report()
        assert second.has_tasks and has_task and second.last_heartbeat > first.last_heartbeat
        ((key, was_abandoned, memory),) = SEEN
        assert (key, was_abandoned) == ("probe", False)
        assert 0 < memory <= 10**11
        future.release()
        assert ABANDONED.wait(30)
