"""The asv benchmarks. Raise a class's ``version`` when you change what it measures."""

import os

# asv.conf.json pins these for the environments that asv builds. This covers the working tree.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
