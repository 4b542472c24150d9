import pytest

from tests.buses.servers import Mosquitto, build_device


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    return build_device(tmp_path_factory.mktemp("device"))
