"""Settings shared by the tests and the examples in docstrings."""

import math

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import mapkit as mk

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _names_for_examples(doctest_namespace):
    doctest_namespace.update(mk=mk, np=np, math=math)


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    """Test workers already fill the cores."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    with threadpool_limits(1):
        yield
