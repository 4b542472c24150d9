"""Writing one file of a recording."""

import contextlib
import json
import os
from pathlib import Path

from mcap.writer import Writer

from daq_service.config import Config
from daq_service.files.recording.chunks import MAX_CHUNK_BYTES
from daq_service.files.recording.names import FORMAT_NAME, FORMAT_VERSION, next_path
from daq_service.files.writing.folders import sync_folder
from daq_service.units import si_names
from daq_service.wire.messages import RECORDED, VERSION, Configuration, Frames
from daq_service.wire.schemas import recorded_schema


class RecordingFile:
    """The run's next file in `folder`. Any method but `abandon` may raise `OSError`."""

    def __init__(self, folder: Path, run: str, config: Config, timestamp: float) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.path = next_path(folder, run)
        self.unsynced_bytes = self._synced_size = 0
        self._file = self.path.open("xb")
        self._ever_synced = False
        # Only `sync` ends a chunk, so that a sample and the gap before it are never parted.
        self._writer = Writer(self._file, chunk_size=MAX_CHUNK_BYTES)
        self._writer.start()
        self._writer.add_metadata(FORMAT_NAME, {"format_version": FORMAT_VERSION, "run": run})
        self._channels = {}
        for kind in RECORDED:
            schema = json.dumps(recorded_schema(kind, si_names(config.quantities))).encode()
            schema_id = self._writer.register_schema(f"tes_daq.{kind.__name__}", "jsonschema", schema)
            self._channels[kind.topic] = self._writer.register_channel(kind.topic.decode(), "json", schema_id)
        self.add(
            Configuration(version=VERSION, run=run, config=config.model_dump(mode="json")).frames(), timestamp
        )

    def add(self, frames: Frames, timestamp: float) -> None:
        topic, payload = frames
        time_ns = round(timestamp * 1e9)
        self._writer.add_message(self._channels[topic], log_time=time_ns, data=payload, publish_time=time_ns)
        self.unsynced_bytes += len(payload)

    def sync(self) -> int:
        """After this, what was added survives a power cut. Returns by how many bytes the file has grown."""
        self._writer.flush()  # type: ignore[no-untyped-call]
        os.fsync(self._file.fileno())
        self.unsynced_bytes = 0
        if not self._ever_synced:
            self._ever_synced = True
            sync_folder(self.path.parent)
        before, self._synced_size = self._synced_size, self._file.tell()
        return self._synced_size - before

    def finish(self) -> None:
        self._writer.finish()  # type: ignore[no-untyped-call]
        self.sync()
        self._file.close()

    def abandon(self) -> None:
        """After a failure. A file that never held anything goes, or a full disk would fill with them."""
        with contextlib.suppress(OSError):
            self._file.close()
        if not self._ever_synced:
            with contextlib.suppress(OSError):
                self.path.unlink()
