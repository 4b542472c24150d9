import pytest

from tests.processes.bench import Bench


@pytest.fixture
def bench(tmp_path):
    with Bench(tmp_path) as bench:
        yield bench
    # Shown if the test has failed.
    print(bench.logs)
