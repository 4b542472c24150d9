"""Where the filters' SOC comes from: what was kept, a given start, and each word of `tes-daq set-soc`."""

import math
import secrets
import time
from concurrent.futures import Future

import structlog

from daq_service.config import Config
from daq_service.processes.estimator.background import Background
from daq_service.processes.estimator.learnt_file import LOOK_EVERY_S
from daq_service.processes.estimator.live_filter import LiveFilter
from daq_service.processes.estimator.mailbox import Mailbox
from daq_service.processes.estimator.soc_file import SocFile
from daq_service.wire.feed import Answer
from daq_service.wire.learning import KeptGroup
from daq_service.wire.messages import ModuleLeft, Sample, Word
from daq_service.wire.resuming import Resumed

log = structlog.get_logger()


class SocKeeper:
    """`start_is_new` says that `start_soc` has just been typed, and so holds even if it was used before.

    `daq_head` is the index of the next sample that the daq will take, as last heard.
    """

    def __init__(self, config: Config, disk: Background, start_is_new: bool) -> None:
        self._config, self._disk, self._start_is_new = config, disk, start_is_new
        self._names = [module.name for module in config.modules]
        self._is_paper = config.filter.preset == "paper"
        self._began_at = time.time()
        self._rig = ""
        self.daq_head = 0
        self.file = SocFile(config, "", disk)
        self._mailbox = Mailbox(config.service.state_path, config.rig_name)
        self._unused = self._mailbox.collect(self._accepts)
        self._looking: Future[list[Word]] | None = None
        self._look_due_s = -math.inf

    def turn_to(self, rig: str) -> None:
        if rig != self._rig:
            self._rig, self.file = rig, SocFile(self._config, rig, self._disk)

    def note_starts(self, groups: list[KeptGroup]) -> None:
        """A release that kept no SOC has left its start only among the settings of what it learnt."""
        soc = self._config.filter.start_soc
        used = [group.settings.get("filter.start_soc") for group in groups]
        if soc is not None and soc in used and self.file.is_empty:
            self.file.note_start(soc)

    def resumed(self, first: Sample, answer: Answer) -> Resumed:
        """For filters that begin afresh at this sample."""
        kept = {left.name: (left, age_s) for left, age_s in self.file.left_before(first)}
        starts_here = self._start_index(answer, True) == first.index
        ages = {} if starts_here or self._is_paper else dict(kept)
        for word in self._words():
            if (age_s := first.timestamp - word.given_at) > 0:
                for name in [word.module] if word.module else self._names:
                    # One can hardly say what a store holds unless it rests.
                    resting = kept[name][0].resting if name in kept else True
                    left = ModuleLeft(name=name, soc=word.soc, soc_std=word.soc_std, resting=resting)
                    ages[name] = left, age_s
        if not ages:
            return Resumed()
        resumed = Resumed([left for left, _ in ages.values()], max(age_s for _, age_s in ages.values()))
        socs = ",".join(f"{left.soc:.3f}" for left in resumed.left[:8])
        log.info("starting from the kept SOC", soc=socs, age_s=round(resumed.elapsed_s, 1))
        return resumed

    def instruct(self, live: LiveFilter, answer: Answer, first: Sample | None, recorded: int) -> None:
        """Give new filters their words. `first` is their first sample, or None after a checkpoint.

        The recording goes on at the index `recorded`, so it would miss a word that was used before that.
        """
        for told in self.file.told:
            # The filters are back at a sample before it, so it goes where it went.
            ahead = told.run == answer.run and told.sample_index >= live.history.head
            if ahead and not told.in_mark and self._accepts(told):
                live.tell(told, told.sample_index, told.sample_index)
        for word in self._words():
            in_mark = first is not None and word.given_at < first.timestamp
            live.tell(word, recorded, answer.head, in_mark)
        if (soc := self._config.filter.start_soc) is None:
            return
        if (index := self._start_index(answer, first is not None)) is None:
            why = "the paper preset takes none" if self._is_paper else "it was used before"
            log.warning(
                "the given start is not used", start_soc=soc, reason=why, mend="see `tes-daq set-soc`"
            )
        else:
            std, name = self._config.filter.start_soc_std, secrets.token_hex(8)
            start = Word(id=name, soc=soc, soc_std=std, given_at=self._began_at, is_start=True)
            live.tell(start, index, index)

    def _start_index(self, answer: Answer, afresh: bool) -> int | None:
        """The run's first sample if the filters begin there, or else the present one. None for never."""
        soc = self._config.filter.start_soc
        from_zero = afresh and answer.first == self.file.next_index(answer.run) == 0
        if soc is None or self._is_paper or not (self._rig or from_zero):
            return None
        used = self.file.has_used_start(soc, answer.run)
        return None if used and not self._start_is_new else 0 if from_zero else answer.head

    def look(self, now_s: float) -> None:
        """A chore, which never waits for the disk."""
        if self._looking is None and now_s >= self._look_due_s:
            self._look_due_s = now_s + LOOK_EVERY_S
            self._looking = self._disk.submit(lambda: self._mailbox.collect(self._accepts))

    def pass_on(self, live: LiveFilter | None) -> None:
        """What `look` has found. Call it before taking samples, for the command has promised the next one."""
        if self._looking is not None and self._looking.done():
            new, self._looking = self._looking.result(), None
            self._unused += new
            if live:
                for word in new:
                    live.tell(word, 0, self.daq_head)

    def keep(self, live: LiveFilter) -> None:
        told, live.told = live.told, []
        self.file.save(live.last, live.left, told)
        for word in told:
            if word.is_start:
                self._start_is_new = False
            else:
                self._drop(word)

    def _words(self) -> list[Word]:
        """Those that are still to be used."""
        used = {told.id for told in self.file.told}
        for word in list(self._unused):
            if word.given_at > time.time():
                log.warning("a given SOC is not used", soc=word.soc, reason="the clock has gone back since")
            if word.id in used or word.given_at > time.time():
                self._drop(word)
        # While a file is played, one that was left for the rig itself waits on.
        is_its_rig = self._rig == self._config.rig_name
        return [word for word in self._unused if is_its_rig or word.given_at > self._began_at]

    def _drop(self, word: Word) -> None:
        self._unused = [other for other in self._unused if other.id != word.id]
        self._disk.submit(lambda: self._mailbox.remove(word))

    def _accepts(self, word: Word | None) -> bool:
        if word is None:
            reason = "its file is damaged"
        elif self._is_paper:
            reason = "the paper preset cannot be told its SOC"
        elif word.module not in (None, *self._names):
            reason = f"there is no module {word.module}"
        else:
            return True
        log.warning("a given SOC is not used", reason=reason)
        return False
