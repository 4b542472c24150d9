import json
import warnings

import jsonschema
import numpy as np
import pytest
from mcap.exceptions import McapError
from mcap.reader import NonSeekingReader, SeekingReader
from mcap.writer import Writer

from daq_service.config import Config
from daq_service.config.rig import reference_modules
from daq_service.errors import InputError
from daq_service.files.recording import is_recording, read_config, read_samples
from daq_service.files.recording.position import Position, find_position
from daq_service.files.recording.reading import RecordingWarning
from daq_service.samples import Samples
from tests.files.recording.made import RUN, record
from tests.tiers import long_cases

CONFIG = Config(modules=reference_modules(1))


def noise(rows):
    values = np.random.default_rng(rows).normal(290, 5, (rows, len(CONFIG.channels)))
    values[1, 2] = np.nan
    return Samples.at_ticks(np.arange(rows) * 3 + 7, values)


def read(*paths):
    return Samples.join(list(read_samples(paths)[1]))


def same(a, b):
    return np.array_equal(a.tick, b.tick) and np.array_equal(a.values, b.values, equal_nan=True)


@pytest.mark.filterwarnings("error")
def test_samples_and_configuration_come_back_exactly_from_files_in_any_order(tmp_path):
    samples, shares = noise(50), []
    paths = [path for path, _ in record(tmp_path, samples, CONFIG, rows_per_chunk=7, rows_per_file=20)]
    renamed = paths[1].rename(tmp_path / "a copy.mcap")
    assert same(read(tmp_path), samples)
    assert same(read(paths[2], renamed, paths[0], renamed), samples)
    assert read_config([tmp_path]) == CONFIG
    channels, blocks = read_samples([tmp_path], shares.append)
    assert (channels, sum(map(len, blocks)), shares[-1]) == (CONFIG.channels, 50, 1.0)
    assert is_recording(tmp_path) and is_recording(renamed.rename(tmp_path / "no suffix"))
    with pytest.warns(RecordingWarning, match="the 20 samples before tick 127 are missing"):
        read(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("tail", [0, *long_cases(20_000)], ids=["cut", "zero-filled"])
def test_a_file_cut_at_any_byte_yields_every_whole_chunk(tmp_path, tail):
    """Promises: cut files."""
    samples = noise(3)
    ((path, synced),) = record(tmp_path, samples, CONFIG, rows_per_chunk=1)
    whole, counts = path.read_bytes(), []
    # Every byte of the header and of one chunk with its neighbours' ends, and a sample of the rest.
    cuts = {*range(250), *range(synced[0] - 90, synced[1] + 30), *range(0, len(whole), 97), len(whole) - 1}
    for cut in sorted(cuts):
        path.write_bytes(whole[:cut] + bytes(tail))
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                found = read(path)
            except InputError as error:
                assert "holds no whole chunk" in str(error)
                found = samples[:0]
        assert same(found, samples[: len(found)])
        assert len(found) >= sum(size <= cut for size in synced)
        assert not found or "unfinished" in str(caught[0].message)
        counts.append(len(found))
    assert counts == sorted(counts)


def test_a_damaged_chunk_costs_only_itself(tmp_path):
    samples = noise(30)
    ((path, synced),) = record(tmp_path, samples, CONFIG, rows_per_chunk=10)
    data = bytearray(path.read_bytes())
    data[synced[0] + 300] ^= 1
    path.write_bytes(data)
    with pytest.warns(RecordingWarning) as caught:
        assert same(read(path), samples[np.r_[0:10, 20:30]])
    assert "1 damaged chunks" in str(caught[-1].message)


def test_mcaps_indexed_reader_gets_nothing_from_an_unfinished_file_and_its_stream_reader_does(tmp_path):
    ((path, synced),) = record(tmp_path, noise(30), CONFIG, rows_per_chunk=10)
    path.write_bytes(path.read_bytes()[: synced[1]])
    streamed = []
    with path.open("rb") as file, pytest.raises((McapError, ValueError)):
        next(SeekingReader(file).iter_messages())
    with path.open("rb") as file, pytest.raises(McapError):
        streamed.extend(
            NonSeekingReader(file, validate_crcs=True).iter_messages(["sample"], log_time_order=False)
        )
    assert len(streamed) == 20
    assert find_position(tmp_path, RUN) == Position(samples=20, estimates=0, tick=64)


def test_every_channel_has_a_schema_that_its_messages_meet(tmp_path):
    ((path, _),) = record(tmp_path, noise(5), CONFIG)
    with path.open("rb") as file:
        reader = SeekingReader(file, validate_crcs=True)
        assert next(reader.iter_metadata()).metadata["format_version"] == "1"
        for schema in reader.get_summary().schemas.values():
            assert schema.encoding == "jsonschema"
        for schema, channel, message in reader.iter_messages():
            assert channel.message_encoding == "json"
            jsonschema.validate(json.loads(message.data), json.loads(schema.data))
    assert "m1_tc3_K" in json.loads(schema.data)["properties"]["readings"]["properties"]


def test_a_folder_of_several_runs_gives_the_newest_and_says_so(tmp_path):
    ((old, _),) = record(tmp_path, noise(4), CONFIG)
    ((new, _),) = record(tmp_path, noise(6), CONFIG, run="20260102T000000Z-000000")
    with pytest.warns(RecordingWarning, match=f"2 runs.*{RUN}_"):
        assert len(read(tmp_path)) == 6
    with pytest.raises(InputError, match="are of 2 runs"):
        read(old, new)


@pytest.mark.parametrize(
    ("metadata", "complaint"),
    [({"format_version": "2"}, "upgrade it"), ({}, "not one that tes-daq recorded")],
)
def test_a_later_format_or_a_strangers_file_is_refused(tmp_path, metadata, complaint):
    writer = Writer(str(tmp_path / "x.mcap"))
    writer.start()
    writer.add_metadata("tes-daq", metadata)
    writer.finish()
    with pytest.raises(InputError, match=complaint):
        read(tmp_path / "x.mcap")
