import pytest
from rich.console import Console

from daq_service.config import Config
from daq_service.config.reading import validated
from daq_service.errors import InputError
from daq_service.estimation.tracker import Tracker
from daq_service.pages.dashboard.panel import render_panel
from daq_service.pages.dashboard.situation import Situation
from daq_service.processes.console.display import render
from daq_service.status import Status
from daq_service.wire.layouts import layout_of
from daq_service.wire.learning import pack_learning, unpack_learning
from tests.pages.scripted import estimate

NAME = "蓄熱槽 <i>[red]"


def named(text):
    document = Config().model_dump()
    document["modules"][0]["display_name"] = text
    return validated(document, "rig.toml")


def test_a_display_name_is_no_part_of_a_checkpoint_or_of_what_is_learnt():
    plain, tracker = Tracker(Config()), Tracker(named(NAME))
    assert tracker.fingerprint == plain.fingerprint
    (ours,), (theirs,) = (unpack_learning(pack_learning(c, plain.learnt)) for c in (named(NAME), Config()))
    assert ours.settings == theirs.settings


def test_it_stays_text_on_the_page_and_in_the_terminal_beside_what_to_do():
    state = estimate(Status.DEGRADED).model_copy(update={"reasons": ["misfit:m1"]})
    layout, console = layout_of(named(NAME), ""), Console(record=True, width=300, force_terminal=False)
    assert "<bdi>蓄熱槽 &lt;i&gt;[red]</bdi>" in render_panel(Situation("", 0.0, state, None, layout))
    console.print(render(state, None, "", layout))
    assert (
        f"the model does not fit {NAME}: The SOC may be off by more than its ±. Check"
        in console.export_text()
    )


def test_one_that_could_upset_a_terminal_is_refused():
    with pytest.raises(InputError, match="display_name"):
        named("tank\x1b[2J")
