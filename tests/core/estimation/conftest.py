import numpy as np
import pytest

from fsolab.estimation import METHODS


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=METHODS)
def method(request):
    return request.param
