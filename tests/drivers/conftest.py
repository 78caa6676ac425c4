import os

import pytest

from emulators.ethercat import private_network


@pytest.fixture
def network():
    if os.geteuid() != 0:
        pytest.skip("a network namespace and a raw socket need root")
    with private_network():
        yield
