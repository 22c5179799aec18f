import os

from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["D2DENV_TUNING_CACHE"] = ""  # no test may lean on the searches of an earlier run
os.environ.setdefault("MPLBACKEND", "Agg")

import d2denv

d2denv.compile_kernels()  # tests/d2denv/kernels/test_compiler.py covers the other way

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
