import gc

from symbench.harness.cluster.connect import ClusterChoice, connect
from symbench.harness.cluster.progress import Reporter
from symbench.harness.suite.plan import planned
from symbench.harness.worker.dask_internals import event_loop


def test_a_wait_that_timed_out_as_the_cluster_closed_is_not_reported_later(tmp_path, caplog):
    with (
        planned({"schemes": "SRE", "problems": [{"kind": "sum-gate"}]}) as plan,
        connect(ClusterChoice(), plan, 1, tmp_path, Reporter(False)) as connection,
    ):
        wait = event_loop(connection.client).create_future()
        wait.set_exception(TimeoutError())
    del wait
    gc.collect()
    assert "never retrieved" not in caplog.text
