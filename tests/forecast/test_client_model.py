"""Which of the service's models a client forecasts from."""

import numpy as np
import pytest

from daq_service.client import Client
from daq_service.wire.messages import Estimate, Model
from estimator_core import ModuleParameters, SeriesFilter, in_series
from tests.wire import scripted


def test_a_model_that_a_sped_up_rig_has_outrun_gives_way_to_the_next(monkeypatch):
    series, payloads = SeriesFilter(in_series([ModuleParameters()]), "refined", method="model"), []
    for ticks, inlet_K in ((np.arange(80), 284.0), (np.arange(80, 400), 300.0)):
        readings = np.full((len(ticks), 8), 284.0)
        readings[:, :2] = 0.1, inlet_K
        soc = series.step(ticks, readings).modules["soc"][-1, 0]
        sent = Model(
            version=1, run="r", tick=int(ticks[-1]), timestamp=1e9, sent_s=0.0, store=series.description()
        )
        payloads.append(sent.model_dump_json().encode())
    newest = Estimate.model_validate_json(scripted.estimate(399, monotonic_s=0.0)[1])
    with scripted.context() as context, Client(scripted.listening(context)[1]) as client:
        client._model_payload = payloads[0]
        monkeypatch.setattr(client, "latest", lambda _: newest)
        monkeypatch.setattr(client, "poll", lambda _: setattr(client, "_model_payload", payloads[1]))
        assert soc < 0.9
        assert client.model().forecast(300.0, 0.1, 0.01).soc[-1] == pytest.approx(soc, abs=0.005)
