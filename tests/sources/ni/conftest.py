import dataclasses
import multiprocessing
import os
import shutil
import subprocess
import sys
from multiprocessing.managers import BaseManager
from pathlib import Path

import numpy as np
import pytest

from daq_service.commands.hardware import check_hardware
from daq_service.config.writing import write_config
from daq_service.sources.ni import NiSource
from daq_service.sources.ni.survey import survey
from tests.processes import warm
from tests.sources.ni.rig import ON_THE_STAND_IN


class DriverProcess(BaseManager):
    """The loader reads LD_LIBRARY_PATH only as a process starts, so the source lives in one of its own."""


class Caller:
    def call(self, function, *arguments):
        return function(*arguments)


DriverProcess.register("NiSource", NiSource)
DriverProcess.register("Caller", Caller)


class Knobs:
    def __init__(self, folder):
        self.folder = folder

    def set(self, **values):
        for name, value in values.items():
            draft = self.folder / "draft"
            draft.write_text(str(value))
            draft.replace(self.folder / name)

    def get(self, name):
        return float((self.folder / name).read_text())

    def clear(self):
        for path in self.folder.iterdir():
            path.unlink()


@pytest.fixture(scope="session")
def driver_env(tmp_path_factory):
    """An environment in which the unchanged nidaqmx package finds the stand-in as its driver."""
    if not shutil.which("gcc"):
        pytest.skip("needs gcc to build the stand-in NI driver")
    folder = tmp_path_factory.mktemp("driver")
    source, library = Path(__file__).with_name("nidaqmx.c"), folder / "libnidaqmx.so"
    flags = ["-shared", "-fPIC", "-Wall", "-Werror", "-Wl,-soname,libnidaqmx.so"]
    subprocess.run(["gcc", *flags, "-o", library, source, "-lm"], check=True)
    knobs = tmp_path_factory.mktemp("knobs")
    return os.environ | {"LD_LIBRARY_PATH": str(folder), "NI_STANDIN": str(knobs), "LC_ALL": "C.UTF-8"}


@pytest.fixture
def knobs(driver_env):
    knobs = Knobs(Path(driver_env["NI_STANDIN"]))
    yield knobs
    knobs.clear()


@pytest.fixture(scope="session")
def driver_process(driver_env):
    process = DriverProcess(ctx=multiprocessing.get_context("spawn"))
    with pytest.MonkeyPatch.context() as patch:
        for name, value in driver_env.items():
            patch.setenv(name, value)
        process.start()
    with process:
        yield process


@pytest.fixture
def with_driver(driver_process, knobs):
    """Calls a function of a module in the process that has the stand-in."""
    return driver_process.Caller().call


@pytest.fixture
def new_source(driver_process, knobs):
    sources = []

    def make(config):
        sources.append(driver_process.NiSource(config))
        return sources[-1]

    yield make
    for source in sources:
        source.close()


@pytest.fixture
def check(tes_daq, tmp_path, driver_env, knobs):
    def run(config, env=None):
        write_config(config, tmp_path / "rig.toml", "The rig")
        words = ("check", "--config", "rig.toml")
        if env:
            return tes_daq(*words, env=driver_env | env)
        return warm.run([sys.executable, "-c", ON_THE_STAND_IN, *words], cwd=tmp_path, env=driver_env)

    return run


@pytest.fixture
def check_at_once(with_driver, monkeypatch, capsys):
    """The stand-in is read as fast as it goes, and the samples are taken to have come on time."""

    def run(config):
        found = with_driver(survey, config)
        timely = dataclasses.replace(found, arrival_s=np.arange(len(found.rows)) / config.ni.rate_hz)
        monkeypatch.setattr("daq_service.sources.ni.survey.survey", lambda _: timely)
        check_hardware(config)
        return capsys.readouterr().out

    return run
