"""TDMS, held to npTDMS's own reader."""

import struct
import sys

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsFile

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.formats import tdms_layout
from daq_service.files.formats.detection import open_sheets
from daq_service.sheets.sheet import FileWarning
from tests.files.runs import CHANNELS, START, UNITS, assert_clean, read, readings, save_tdms, waveforms

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

METADATA, NEW_OBJECTS, DATA, INTERLEAVED, BIG_ENDIAN, DAQMX = 2, 4, 8, 32, 64, 128


def assert_same_as_nptdms(path):
    with path.open("rb") as file:
        reference = TdmsFile.read(file)
    for sheet in open_sheets([path], Config()):
        values = np.vstack([rows.values for rows in sheet.read(sheet.columns)])
        assert len(values)
        for column, ours in zip(sheet.columns, values.T, strict=True):
            np.testing.assert_array_equal(ours, reference[sheet.place.part][column.name][: len(ours)])


def raw_file(order, flags, per_chunk):
    """What npTDMS cannot write: three scaled int16 channels, with metadata in the first segment alone."""

    def string(text):
        return struct.pack(order + "I", len(text)) + text.encode()

    def segment(toc, metadata, data):
        sizes = struct.pack(order + "IQQ", 4713, len(metadata) + len(data), len(metadata))
        return (
            b"TDSm" + struct.pack("<I", toc | flags | BIG_ENDIAN * (order == ">")) + sizes + metadata + data
        )

    metadata = struct.pack(order + "I", 3)
    for k in range(3):
        metadata += string(f"/'task'/'c{k}'")
        if flags & DAQMX:
            scaler = (3, k // 2, 2 * (k % 2), 0, 0)
            metadata += struct.pack(order + "IIIQI5I3I", 0x1269, 2**32 - 1, 1, per_chunk, 1, *scaler, 2, 4, 2)
        else:
            metadata += struct.pack(order + "IIIQ", 20, 2, 1, per_chunk)
        scale = f"NI_Scale[{int(bool(flags & DAQMX))}]"
        numbers = {"wf_increment": 0.1, f"{scale}_Linear_Slope": k + 0.5, f"{scale}_Linear_Y_Intercept": 7.0}
        metadata += struct.pack(order + "I", 5) + string(f"{scale}_Linear_Input_Source")
        metadata += struct.pack(order + "II", 7, 0 if flags & DAQMX else 2**32 - 1) + string(
            f"{scale}_Scale_Type"
        )
        metadata += struct.pack(order + "I", 0x20) + string("Linear")
        metadata += b"".join(string(key) + struct.pack(order + "Id", 10, x) for key, x in numbers.items())
    noise = np.random.default_rng(0).bytes
    later = (segment(DATA, b"", noise(6 * per_chunk * chunks)) for chunks in (1, 1, 1, 5, 1))
    return segment(METADATA | NEW_OBJECTS | DATA, metadata, noise(6 * per_chunk * 4)) + b"".join(later)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("flags", [0, INTERLEAVED, DAQMX])
@pytest.mark.parametrize("per_chunk", [1, 50])
def test_every_layout(tmp_path, monkeypatch, order, flags, per_chunk):
    # Else a fault in the fast reader would pass for a mismatch, and the public one would hide it.
    monkeypatch.setattr("daq_service.files.formats.tdms.MISMATCH", ())
    monkeypatch.setattr(tdms_layout, "BYTES_PER_READ", 64)
    path = tmp_path / "run.tdms"
    path.write_bytes(raw_file(order, flags, per_chunk))
    assert_same_as_nptdms(path)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.warns(FileWarning, match="cut short"):
        assert_same_as_nptdms(path)


def renamed_attribute(monkeypatch):
    monkeypatch.setattr(tdms_layout, "_fields", lambda segment, _: segment.renamed_in_nptdms)


def moved_module(monkeypatch):
    monkeypatch.setitem(sys.modules, "nptdms.daqmx", None)


def changed_call_after_a_block(monkeypatch):
    def read_once(*arguments, read=tdms_layout.NumericChannel.read):
        yield next(read(*arguments))
        raise TypeError("scale() takes other arguments")

    monkeypatch.setattr(tdms_layout.NumericChannel, "read", read_once)


@pytest.mark.parametrize("mismatch", [renamed_attribute, moved_module, changed_call_after_a_block])
@pytest.mark.parametrize("flags", [0, DAQMX])
def test_other_insides_of_nptdms_leave_its_public_reader(tmp_path, monkeypatch, mismatch, flags):
    mismatch(monkeypatch)
    monkeypatch.setattr("daq_service.files.formats.tdms.block_rows", lambda _: 64)
    path = tmp_path / "run.tdms"
    path.write_bytes(raw_file("<", flags, 50))
    assert_same_as_nptdms(path)
    path.write_bytes(path.read_bytes() + bytes(100))
    with pytest.warns(FileWarning, match="cut short"):
        open_sheets([path], Config())


def test_an_untested_nptdms_is_named_and_its_insides_are_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("nptdms.__version__", "1.15.0")
    monkeypatch.setattr(tdms_layout, "_fields", lambda *_: {})
    path = tmp_path / "run.tdms"
    path.write_bytes(raw_file("<", DAQMX, 50))
    with pytest.warns(FileWarning, match=r"^npTDMS 1\.15\.0 is untested"):
        assert_same_as_nptdms(path)


def test_files_from_labview(outside_data):
    paths = sorted(outside_data.glob("formats/npTDMS/*.tdms"))
    assert paths
    for path in paths:
        assert_same_as_nptdms(path)


@pytest.mark.parametrize("cuts", [[], [7, 8, 9, 20], range(1, 30)])
def test_segments_of_any_length(tmp_path, cuts):
    assert_clean(read(save_tdms(tmp_path / "run.dat", *map(waveforms, np.split(readings(), cuts)))))


def test_channels_that_a_multiplexer_starts_in_turn_stay_in_one_row(tmp_path):
    starts = (START + np.timedelta64(12 * k, "ms") for k in range(8))
    channels = [waveforms(readings(), [name], start)[0] for name, start in zip(CHANNELS, starts, strict=True)]
    assert_clean(read(save_tdms(tmp_path / "run.tdms", channels)))


STAMPS = START + np.arange(30) * np.timedelta64(100, "ms")


@pytest.mark.parametrize(
    "time",
    [
        ChannelObject("task", "Time", np.arange(30) * 100, {"unit_string": "ms"}),
        ChannelObject("task", "Time", STAMPS),
        ChannelObject("task", "Logged at", [str(stamp) for stamp in STAMPS]),
    ],
)
def test_a_time_channel(tmp_path, time):
    columns = zip(CHANNELS, readings().T.copy(), UNITS, strict=True)
    channels = [ChannelObject("task", name, values, {"unit_string": unit}) for name, values, unit in columns]
    assert_clean(read(save_tdms(tmp_path / "run.tdms", [time, *channels])))


def test_a_time_channel_outranks_the_step_that_labview_fills_in(tmp_path):
    channels = [ChannelObject("task", "Time", STAMPS), *waveforms(readings(), step_s=1.0)]
    assert_clean(read(save_tdms(tmp_path / "run.tdms", channels)))


def test_a_channel_in_seconds_is_not_the_time_for_that_alone(tmp_path):
    duration = ChannelObject("task", "Heater time", np.arange(30.0), {"unit_string": "s"})
    assert_clean(read(save_tdms(tmp_path / "run.tdms", [duration, *waveforms(readings())])))


def test_a_file_being_written_is_read_as_far_as_it_goes_despite_its_index(tmp_path):
    whole = save_tdms(tmp_path / "whole.tdms", waveforms(readings()), waveforms(readings())).read_bytes()
    first = save_tdms(tmp_path / "run.tdms", waveforms(readings())).read_bytes()
    (tmp_path / "run.tdms_index").write_bytes(b"TDSh" + bytes(40))
    for content in (whole[: len(first) + 10], whole[: len(first) + 200], whole[:-300], first + bytes(4096)):
        (tmp_path / "run.tdms").write_bytes(content)
        with pytest.warns(FileWarning, match="still being written"):
            assert_clean(read(tmp_path / "run.tdms"))


def test_damage_and_index_files_are_named(tmp_path):
    path = save_tdms(tmp_path / "run.tdms", waveforms(readings()))
    path.write_bytes(path.read_bytes() + b"not a segment" * 5)
    with pytest.warns(FileWarning, match="last 65 bytes"):
        assert_clean(read(path))
    path.write_bytes(path.read_bytes()[:40] + b"\xff" * 9000)
    with pytest.raises(InputError, match=r"run\.tdms: damaged"):
        read(path)
    path.write_bytes(b"TDSh" + path.read_bytes()[4:40])
    with pytest.raises(InputError, match="index"):
        read(path)
