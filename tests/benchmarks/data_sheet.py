"""Tanks by their data sheets, beside their drawings: python -m tests.benchmarks.data_sheet FOLDER

FOLDER holds buildings/ and changes/. A sheet's power is measured on the simulated plant of the drawing.
"""

import sys
from pathlib import Path

from daq_service.config import Config, load_config
from tests.benchmarks.buildings import configured
from tests.benchmarks.scores import HEADER, read_log, scorer
from tests.config.test_data_sheet import rated_kW

WIRING = {"name", "inlet", "outlet", "ambient", "level", "reversible"}


def by_sheet(config, power_share=1.0):
    """Nothing else is known, not even the glycol."""
    (tank,) = config.modules
    capacity_kWh = tank.soc_full_share * tank.tubes.storage_m3 * 999.8 * 333.55 / 3600
    sheet = {"capacity_kWh": capacity_kWh, "flow_kg_s": tank.reference_flow_kg_s}
    sheet["power_kW"] = power_share * rated_kW(tank, 283.15)
    return Config(modules=[tank.model_dump(include=WIRING) | {"data_sheet": sheet}])


def compare(name, config, run, truth, withheld):
    print(scorer(config, run, truth, withheld)().row(f"{name}: the drawing"), flush=True)
    for share in (1.0, 0.8, 1.2):
        row = f"  its sheet, with {share:.0%} of the power"
        print(scorer(by_sheet(config, share), run, truth, withheld)().row(row), flush=True)


def main(folder):
    print(HEADER)
    for log in ("ice-bank", "ice-bank-reversing"):
        config = configured(folder / "buildings", log)
        run, truth = read_log(folder / "buildings" / f"{log}.csv", config)
        compare(log, config, run, truth, ())
        compare(f"{log}, no gauge", config, run, truth, ("level",))
    config = load_config(folder / "changes" / "big_tank.toml")
    compare("a tank six times as large", config, *read_log(folder / "changes" / "daily5d.csv", config), ())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
