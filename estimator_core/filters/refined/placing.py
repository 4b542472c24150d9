"""Putting a module at a SOC, and choosing which ones to try when a start leaves it open."""

import math

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.filters.interface import UNKNOWN_SOC_STD
from estimator_core.filters.refined import curves, kalman, layout, starting
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.rivals import HYPOTHESES, Rivals
from estimator_core.filters.refined.starting import GUIDED_SOC_STD
from estimator_core.filters.refined.words import Words
from estimator_core.materials import FREEZING, MELTING

# A SOC does not say where the melt is, so in mid-melt each node is unsure by this share of the latent heat.
WHERE_SHARE = 0.2
# A start that is less sure than this is too wide for one filter, as its update is linear.
WIDE_SOC_STD = 0.06


def begin(rivals: Rivals, words: Words, tick: int, readings: Floats, several: bool) -> None:
    """Start from the sensors, or from a word that they neither better nor deny."""
    rig = rivals.seed([1.0])[0]
    stds, ambiguities, witnessed = starting.start(rig, tick, readings)
    socs, columns = rig.socs(), rig.model.modules["gauge_column"]
    gauged = (columns >= 0) & np.isfinite(readings[columns])
    rig.fits["gauged"], widest = gauged, np.where(gauged, np.inf, WIDE_SOC_STD)
    told = np.zeros(len(socs), bool)
    for k, word in enumerate(words.now(rig, not rig.state.drives["metered"].any())):
        if word["std"] and witnessed[k] and denies(socs[k], stds[k], word["soc"], word["std"]):
            rig.overrule(k, tick, word["soc"])
        elif 0 < word["std"] < (stds[k] if witnessed[k] else UNKNOWN_SOC_STD):
            if word["mapped"]:
                rig.state.x[words.nodes_of(k)] = words.enthalpy_K[words.nodes_of(k)]
            if word["guided"]:
                widest[k] = max(widest[k], GUIDED_SOC_STD)
            socs[k], stds[k], ambiguities[k], told[k] = word["soc"], word["std"], word["std"], True
            place(rig, k, socs[k], stds[k], bool(word["mapped"]))
        if gauged[k] and stds[k] > WIDE_SOC_STD:
            zero, span = rig.state.x[rig.unknowns.gauges[k]]
            place(rig, k, min(max((readings[columns[k]] - zero) / span, 0), 1), min(stds[k], GUIDED_SOC_STD))
    wide = np.flatnonzero(ambiguities > widest).tolist()
    if several and wide:
        tried = np.array([_range(rig, k, socs[k], stds[k]) for k in wide])
        steps = tried[:, 1] - tried[:, 0]
        # One goes on from the very SOC that was given, so that the estimate begins there.
        nearest = np.abs(tried - socs[wide, None]).sum(axis=0).argmin()
        shifts = (socs[wide] - tried[:, nearest]) * told[wide]
        tried = np.clip(tried + shifts[:, None], tried[:, :1], tried[:, -1:])
        weights = np.exp(-np.square((tried - socs[wide, None]) / stds[wide, None]).mean(axis=0) / 4)
        for rival, own in zip(rivals.seed(weights.tolist()), tried.T, strict=True):
            for k, soc, step in zip(wide, own, steps, strict=True):
                place(rival, k, soc, step / 2)
            # A module that looks clear of its melt may hide a front as well as its neighbour does.
            rival.fits["first_std"][rig.fits["waits"] == 1] = stds[wide].max()
            rival.fits["first_std"][wide] = np.maximum(rival.fits["first_std"], stds)[wide]
        rivals.weigh()


def denies(sensed: float, sensed_std: float, soc: float, std: float) -> bool:
    return kalman.is_denied(np.clip(sensed, 0, 1) - np.clip(soc, 0, 1), sensed_std**2 + std**2)


def _ends_K(rig: Rig, k: int) -> Floats:
    """The enthalpy of material that is just frozen, and just molten."""
    return np.asarray(rig.state.tables[k, MELTING, curves.ENTHALPY, [1, -2]])


def _range(rig: Rig, k: int, soc: float, std: float) -> Floats:
    """The SOCs to try: evenly through the melt, as far as they are likely."""
    low, high = np.sort([soc, *(rig.socs(np.full(rig.nodes, end_K))[k] for end_K in _ends_K(rig, k))])[::2]
    return np.linspace(max(low, soc - 2 * std), min(high, soc + 2 * std), HYPOTHESES)


def place(rig: Rig, k: int, soc: float, std: float, mapped: bool = False) -> None:
    """Unless it is `mapped`, where the melt is within the module is a guess."""
    _move(rig, k, soc)
    if not mapped:
        _draw_front(rig, k)
        _move(rig, k, soc)
    if not (rig.state.drives["metered"][rig.driven_by[k]].any() or rig.fits["inside"][k]):
        # Only its pipes have been read, and they may be at the room's temperature.
        others = np.setdiff1d(np.flatnonzero(rig.node_module[: rig.inlets[0]] == k), rig.storing)
        rig.state.x[others] = rig.storing_means(rig.state.nodes[layout.TEMPERATURE_K])[k]
        rig.refresh()

    liquid = rig.fits["first_liquid"][k] = rig.liquids[k]
    rig.fits["first_std"][k] = 0.0
    rig.pin(k, std, WHERE_SHARE * rig.latent_K[k] * 4 * liquid * (1 - liquid) * (not mapped))


def _move(rig: Rig, k: int, soc: float) -> None:
    """All its material goes the same share of the way to an end."""
    x, nodes, verdict = rig.state.x, rig.storing[rig.storing_module == k], rig.state.verdicts[k]
    now, tried = rig.socs(x)[k], x[: rig.nodes].copy()
    ends_K = np.sort([*_ends_K(rig, k), verdict["full_K"], verdict["empty_K"]])
    end_K, along = ends_K[-1 if (soc > now) == (verdict["full_K"] > verdict["empty_K"]) else 0], 0.0
    for halving in range(1, 32 * (not math.isclose(soc, now, abs_tol=1e-9))):
        tried[nodes] = x[nodes] + (along + 0.5**halving) * (end_K - x[nodes])
        along += 0.5**halving * ((rig.socs(tried)[k] - soc) * (soc - now) < 0)
    x[nodes] += along * (end_K - x[nodes])
    rig.refresh()


def _draw_front(rig: Rig, k: int) -> None:
    """Running fluid is taken to have made all of the phase that it is making, from the wall outward.

    Fins spread a melt, so among them there is a front only while the wall is clear of it.
    """
    state, streams, rows = rig.state, rig.model.streams, rig.networks[k].rows
    running = (streams["module"] == k) & (streams["share"] * state.drives["metered"][streams["meter"]] > 0)
    liquid = rig.liquids[k]
    if rows and running.any() and 0 < liquid < 1:
        inlet_K = state.nodes[layout.TEMPERATURE_K, streams["entry"][running][0]]
        melts = inlet_K > rig.model.modules["zero_K"][k]
        wall_K = state.x[rig.model.cells["wall"][streams["cells_from"][running][0]]]
        inner_K = state.tables[k, MELTING if melts else FREEZING, curves.TEMPERATURE, -6 if melts else 5]
        if not rig.networks[k].front_recedes and (wall_K > inner_K) != melts:
            return
        made = np.clip(((liquid if melts else 1 - liquid) - np.cumsum(rows.shares)) / rows.shares + 1, 0, 1)
        table = state.tables[k, MELTING, :, 1:-1]
        by_row_K = np.interp(made if melts else 1 - made, table[curves.LIQUID], table[curves.ENTHALPY])
        state.x[rig.storing[rig.storing_module == k]] = by_row_K.repeat(rows.grid.nx)
