"""Draw the SOC of a finished run in hindsight, with its band.

python docs/soc_figure.py TCData.tdms AnalogData.tdms --config configs/rig-2024.toml --out soc.png
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

from daq_service.notebook import InputError, estimate, load_run


def draw(result):
    time_s, soc, band = result["time_s"], result["soc"], 2 * result["soc_std"]
    figure = Figure(figsize=(7, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(time_s, soc, label="from the whole run")
    low, high = np.clip([soc - band, soc + band], 0, 1)
    axes.fill_between(time_s, low, high, alpha=0.3, linewidth=0, label="± 2 standard deviations")
    if (not_ok := result["reasons"] != "").any():
        shade = {"color": "0.92", "linewidth": 0, "zorder": 0, "transform": axes.get_xaxis_transform()}
        axes.fill_between(time_s, 0, 1, not_ok, label="status not ok", **shade)
    axes.set(xlabel="Time (s)", ylabel="State of charge", ylim=(-0.02, 1.02), xmargin=0)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Draw the SOC of a finished run, with its band.")
    parser.add_argument("files", nargs="+", help="the files of one run")
    parser.add_argument("--config", help="default: a recording's own, or the reference rig")
    parser.add_argument("--out", default="soc.png", help="default: soc.png; also .pdf or .svg")
    arguments = parser.parse_args()
    try:
        run = load_run(arguments.files, arguments.config)
        draw(estimate(run, smooth=True)).savefig(arguments.out, dpi=150)
    except (InputError, OSError) as error:
        parser.exit(2, f"{error}\n")
