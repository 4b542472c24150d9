import pytest

from tests.processes.bench import WarmBench


@pytest.fixture
def bench(tmp_path):
    with WarmBench(tmp_path) as bench:
        yield bench
