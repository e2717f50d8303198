"""What the processes of tests/forked.py start with."""

import gc
from importlib import import_module

from symbench.fingerprints.core import core_fingerprint

MODULES = """
    tests.forked dask.cli distributed.cli.dask_scheduler distributed.cli.dask_worker
    distributed.dashboard.scheduler distributed.http.scheduler.prometheus symbench.cli
    symbench.harness.cluster.run symbench.harness.worker.execute symbench.harness.suite.check
    symbench.report.figures symbench.report.server symbench.results.paper.claims
"""

for name in MODULES.split():
    import_module(name)
# Parsed source is cached by its text, so an edit still shows.
core_fingerprint()
gc.freeze()
