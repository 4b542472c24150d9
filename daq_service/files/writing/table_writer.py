"""What the writers of every format share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np
from numpy.typing import NDArray

from daq_service.files.writing.output import atomic_output


class TableWriter(ABC):
    """A context manager. The file appears when it ends well; until then an older one is untouched.

    A table has columns of numbers, and after those its `texts`.
    """

    def __init__(self, path: Path, columns: Sequence[str], texts: Sequence[str] = ()) -> None:
        self._path, self._columns, self._texts = Path(path), columns, texts

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._file = stack.enter_context(atomic_output(self._path))
            self._begin(stack)
            stack.push(lambda kind, *_: None if kind else self._finish())
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._stack.__exit__(kind, error, trace)

    def write(self, rows: NDArray[np.float64], *texts: Sequence[str]) -> None:
        """Each of `texts` is a column, with a cell for each row. No cell may need quotes, or end a line."""
        if rows.shape[1:] != (len(self._columns),) or [*map(len, texts)] != [len(rows)] * len(self._texts):
            raise ValueError(f"expected rows of {len(self._columns)} numbers and {len(self._texts)} texts")
        if len(rows):
            self._add(rows, texts)

    @abstractmethod
    def _begin(self, stack: ExitStack) -> None:
        """`stack` closes whatever else the format needs."""

    @abstractmethod
    def _add(self, rows: NDArray[np.float64], texts: Sequence[Sequence[str]]) -> None: ...

    @abstractmethod
    def _finish(self) -> None: ...
