"""A file's decimal mark, which says whether 1,800 is about two or about two thousand."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from daq_service.errors import InputError
from daq_service.sheets.cells import is_number, split_reading
from daq_service.sheets.rows import Row
from daq_service.sheets.sheet import Place, quoted

BATCH_ROWS = 200
_EITHER = re.compile(r"[-+−]?\s*[1-9]\d{0,2}([.,])\d{3}")
_OTHER = {".": ",", ",": "."}
# Between commas, the two halves of a number such as 1,800.5.
_HALVES = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}(\.\d+)?")


class Typed(str):
    """A number that its file stored as one. It is in no doubt, and says nothing of those stored as text."""


def shown_mark(cell: str) -> str:
    """The decimal mark that a cell proves. "?." or "?," if its mark could be either, and "" with none."""
    if ("." not in cell and "," not in cell) or isinstance(cell, Typed):
        return ""
    number = split_reading(cell).number
    if either := _EITHER.fullmatch(number):
        return "?" + either[1]
    marks = re.findall("[.,]", number)
    if not marks or not is_number(number):
        return ""
    return str(_OTHER[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1])


def halved_at(cells: Sequence[str]) -> set[int]:
    """Where two cells may be one number, cut at its thousands separator."""
    return {k for k in range(len(cells) - 1) if _HALVES.fullmatch(f"{cells[k]},{cells[k + 1]}")}


class Marks:
    """Decided once, from the first rows that prove anything, however far down those are.

    A column goes by its own numbers, then by the others', and then by the `setting`. With none of them,
    1.800 has a decimal mark if `point_is_usual`, and 1,800 cannot be told.
    """

    def __init__(self, place: Place, rows: Iterable[Row], setting: str | None, point_is_usual: bool) -> None:
        self._place = place
        shown: dict[int, set[str]] = defaultdict(set)
        rows, fixed = iter(rows), None
        proved: set[str] = set()
        hundreds, padded = set(), set()
        while not (proved or fixed) and (batch := list(islice(rows, BATCH_ROWS))):
            for _, cells in batch:
                for k, cell in enumerate(cells):
                    if (mark := shown_mark(cell)) or (k and is_number(cell)):
                        shown[k].add(mark)
                        if len(cell) == 3 and cell.isdecimal():
                            hundreds.add(k)
                        elif mark.startswith("?") and cell.endswith("0"):
                            padded.add((k, mark[1]))
            proved = set().union(*shown.values()) & _OTHER.keys()
            # A logger that gives most of its columns three decimals.
            whole = {mark: list(shown.values()).count({"?" + mark}) for mark in _OTHER}
            fixed = next((mark for mark in _OTHER if whole[mark] > max(1, len(shown) / 2)), None)
        self._own: dict[int, str | None] = {
            k: own.pop() for k, marks in shown.items() if len(own := marks & _OTHER.keys()) == 1
        }
        self.proved, self._mixed = len(proved) == 1, len(proved) > 1
        commas = any("?," in marks for marks in shown.values())
        usual = "." if point_is_usual and not commas else None
        self._mark = setting if self._mixed else next(iter(proved), setting or fixed or usual)
        for k, mark in padded:
            # What writes 950 with no decimals would not write 1.8 as 1.800.
            if k in hundreds and k not in self._own and mark == self._mark:
                self._own[k] = setting
        self._regrouped: set[int] = set()
        self._belied: set[int] = set()

    def of(self, index: int) -> str | None:
        return self._own.get(index, self._mark)

    def plain_head(self, head: Iterable[Sequence[str]]) -> list[list[str]]:
        """As `plain`, but what cannot be told stays as it is."""
        return [[self._ungrouped(k, cell) for k, cell in enumerate(cells)] for cells in head]

    def plain(self, rows: Iterable[Row], indexes: Sequence[int]) -> Iterator[Row]:
        """Take out of these columns each separator that could pass for a decimal mark."""
        others = [(k, _OTHER.get(self.of(k) or "", "")) for k in indexes]
        for number, cells in rows:
            for k, other in others:
                if k < len(cells) and other in cells[k] and (mark := shown_mark(cells[k])):
                    cells[k] = self._checked(number, k, cells[k], mark)
            yield number, cells

    def _ungrouped(self, index: int, cell: str) -> str:
        other = _OTHER.get(self.of(index) or "")
        return cell.replace(other, "", 1) if other and shown_mark(cell) == "?" + other else cell

    def _checked(self, number: int, index: int, cell: str, mark: str) -> str:
        plain, where = self._ungrouped(index, cell), f"{self._place.at(number)}: {quoted(cell)}"
        if self.of(index) is None and mark not in _OTHER:
            cause = "the file has both marks" if self._mixed else "the file's other numbers do not show which"
            raise InputError(
                f"{where} has a decimal mark or a thousands separator, and {cause}: "
                'set files.decimal_mark to "." or ","'
            )
        if plain != cell:
            self._regrouped.add(index)
        elif mark in _OTHER and mark != self.of(index):
            self._belied.add(index)
        if index in self._regrouped and index in self._belied:
            raise InputError(
                f"{where}: this column has {quoted(mark[-1])} both as a decimal mark and, it seems, as a "
                "thousands separator; save the file with one decimal mark, and no thousands separators"
            )
        return plain
