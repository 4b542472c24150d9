"""The estimate table as a file, which `replay` and `forecast` write."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from daq_service.config import Config
from daq_service.estimation.estimates import Estimates
from daq_service.estimation.reasons import Reasons
from daq_service.estimation.table import REASONS_COLUMN, estimate_columns, estimate_rows, reason_cells
from daq_service.files.writing.dates import DATE_COLUMN, Dates
from daq_service.files.writing.tables import open_table


@contextmanager
def estimate_file(
    out: Path,
    config: Config,
    states: bool,
    dates: Dates | None,
    time_zero_s: Callable[[], float | None] = lambda: None,
) -> Iterator[Callable[[Estimates, float], None]]:
    """Yields `write(estimates, start_s)`, where `start_s` is the log's `time_s` at the table's 0."""
    reasons, texts = Reasons(config), [REASONS_COLUMN, DATE_COLUMN] if dates else [REASONS_COLUMN]
    with open_table(out, estimate_columns(config, states), texts, time_zero_s=time_zero_s) as writer:

        def write(estimates: Estimates, start_s: float) -> None:
            stamps = [dates.cells(start_s + estimates.time_s)] if dates else []
            writer.write(estimate_rows(config, estimates), reason_cells(reasons, estimates), *stamps)

        yield write
