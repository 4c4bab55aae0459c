"""Measurements that are too slow or too noisy for the tests. Results go to results/benchmarks/."""

import os
from pathlib import Path

OUTPUT = Path("results/benchmarks")
USERS_ENVIRONMENT = dict(os.environ)

# Every contender gets one core. The libraries read these when they load.
os.environ.update(
    dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
    )
)
