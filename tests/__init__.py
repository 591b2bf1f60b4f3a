import os

# Idle BLAS threads spin, and would take the processor from the tests that run beside this one.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
