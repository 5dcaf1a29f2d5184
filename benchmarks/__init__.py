"""Measurements of rocmix. README.md is the index. BLAS keeps to one thread in all of them."""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
