"""Benchmarks that print ratios measured within one run. See docs/performance.md.

Run one as ``python -m benchmarks.step_cost``. BLAS gets one thread unless BENCH_THREADS says more.
"""

import os

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = os.environ.get("BENCH_THREADS", "1")
