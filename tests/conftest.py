import os

# The matrices are tiny, and the tests run in parallel.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

from skcausalbounds import ProxyBoundEstimator, sensitivity_specificity_bounds
from skcausalbounds.datasets import load_wilms

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture
def wilms():
    """The Wilms study under the default column names, with the true confounder as U."""
    names = {"late_stage": "X", "relapse": "Y", "histology_local": "W", "histology_central": "U"}
    return load_wilms().rename(columns=names)


@pytest.fixture
def estimator():
    """An estimator with the quick start's bounds."""
    return ProxyBoundEstimator(*sensitivity_specificity_bounds((0.64, 0.81), (0.95, 0.99)))
