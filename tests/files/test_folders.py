from unittest import mock

import pytest

from daq_service.files.writing import folders


@pytest.fixture
def held(monkeypatch):
    """A path that Windows will not let go of."""
    monkeypatch.setattr(folders, "RETRIES", 3)
    monkeypatch.setattr(folders, "time", mock.Mock())
    return mock.Mock()


def test_a_file_that_is_open_for_a_moment_is_replaced_after_all(held, tmp_path):
    held.replace.side_effect = [PermissionError, PermissionError, None]
    folders.replace(held, tmp_path / "learnt.npz")
    assert held.replace.call_count == 3


def test_a_file_that_stays_open_is_an_error(held):
    held.unlink.side_effect = PermissionError
    with pytest.raises(PermissionError):
        folders.remove(held)
