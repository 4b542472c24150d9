"""One rig, drawn from the ranges of its imperfections."""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from daq_service.config import Config
from daq_service.sources.simulated.imperfections import Imperfections
from daq_service.sources.simulated.room import Room, draw_loss_W_K, draw_room
from daq_service.sources.simulated.waxes import Wax, draw_wax
from estimator_core.compiling import Floats
from estimator_core.parameters import ModuleParameters
from estimator_core.plant.uneven import Unevenness
from estimator_core.shapes.dimensions import OwnNetwork

# Modules are filled alike: as shares of the most that may be missing, the overfill and their own scatter.
OVERFILL, FILL_SCATTER = 0.3, 0.15
# The water's thermocouples are of one make, so the quickest has this share of the slowest's lag or more.
LAG_LIKENESS = 0.75
# The cycle of a room's air conditioning.
JUNCTION_PERIOD_S = (600.0, 2400.0)
MAINS_HZ = (50.0, 60.0)
# A grid's usual error, with that of the sample clock.
MAINS_ERROR_HZ = 0.05


@dataclass(frozen=True)
class Drawn:
    """What is so. `wax_shares` and `conductances` are by module, and the other arrays by thermocouple.

    `further` has what each further meter and gauge reads at nothing, and its reading's gain.
    """

    modules: list[ModuleParameters]
    wax: Wax | None
    wax_shares: Floats
    seeded: bool
    flow_gain: float
    leak_kg_s: float
    offsets_K: Floats
    lags_s: Floats
    misplacements_m: Floats
    in_water: np.typing.NDArray[np.bool_]
    junction_K: float
    junction_period_s: float
    hum_K: Floats
    mains_hz: float
    further: dict[str, tuple[float, float]]
    conductances: Floats
    unevenness: list[Unevenness]
    room: Room | None

    def __str__(self) -> str:
        """The flaws that this rig has, in a line."""
        undercooling_K = self.modules[0].undercooling_K
        water_s, plate_s = self.lags_s[self.in_water], self.lags_s[~self.in_water]
        remote, remoteness, bypass = np.transpose(self.unevenness)
        phrases = [
            (
                (self.conductances != 1).any(),
                f"{_range(100 * self.conductances, '.0f')} % of the conductance",
            ),
            (remote.any(), f"{_range(100 * remote, '.0f')} % lies {_range(remoteness, '.0f')} times as far"),
            (bypass.any(), f"bypass {_range(100 * bypass, '.0f')} %"),
            (self.wax is not None, f"wax: {self.wax}"),
            (
                undercooling_K,
                f"undercooling {undercooling_K:.1f} K {'seeded' if self.seeded else 'by volume'}",
            ),
            ((self.wax_shares != 1).any(), f"{_range(100 * self.wax_shares, '.0f')} % of the wax"),
            (self.flow_gain != 1, f"flow reads {100 * (self.flow_gain - 1):+.1f} %"),
            (self.leak_kg_s, f"leak {1000 * self.leak_kg_s:.2g} g/s"),
            (
                self.junction_K,
                f"junction ±{self.junction_K:.2f} K over {self.junction_period_s / 60:.0f} min",
            ),
            (water_s.any(), f"water lags {_range(water_s, '.2f')} s"),
            (plate_s.any(), f"plate lags {_range(plate_s, '.2f')} s"),
            (self.misplacements_m.any(), f"misplaced {_range(1000 * self.misplacements_m, '.0f')} mm"),
            (self.hum_K.any(), f"hum to {self.hum_K.max():.2f} K at {self.mains_hz:.2f} Hz"),
            (self.offsets_K.any(), f"offsets {_range(self.offsets_K, '.2f')} K"),
        ]
        if self.room:
            phrases.append(
                (True, f"room ±{self.room.daily_K:.1f} K a day, ±{self.room.weather_K:.1f} K by weather")
            )
        for name, (zero, gain) in self.further.items():
            offset = f" from a zero of {zero:+.3f}" if zero else ""
            phrases.append((zero or gain != 1, f"{name} reads {100 * (gain - 1):+.1f} %{offset}"))
        for key, words in (
            ("convection_W_m2K", "convection {} W/m²K"),
            ("flow_exponent", "flow exponent {}"),
            ("ambient_W_K", "ambient {} W/K"),
            ("housing_J_K", "housing {} J/K"),
            ("plate_extra_J_K", "on the plate {} J/K"),
        ):
            have = [p for p in self.modules if not (p.network or p.block) or key != "convection_W_m2K"]
            if (values := np.array([getattr(p, key) for p in have])).any():
                phrases.append((True, words.format(_range(values, ".0f" if values.max() > 1 else ".2f"))))
        return "; ".join(phrase for present, phrase in phrases if present)


def _range(values: Floats, form: str) -> str:
    ends = (values.min(), values.max()) if len(values) else ()
    return " to ".join(dict.fromkeys(format(end, form) for end in ends))


def draw(config: Config, flaws: Imperfections) -> Drawn:
    seed, names = config.simulated.seed, config.channels_of("temperature")

    def own(flaw: str) -> Generator:
        """A stream for each flaw, so that it is the same alone as among the others."""
        return np.random.default_rng([seed, 3, zlib.crc32(flaw.encode())])

    build = np.random.default_rng([seed, 0])
    each = [flaws.suited_to(module) for module in config.modules]
    flat = own("flat convection").random()
    least, most = np.log(flaws.conductance)
    conductances = np.exp(own("conductance").uniform(least, most, len(each)))
    modules = [
        _varied(module, its, build, flat < its.flat_convection_chance, float(conductance))
        for module, its, conductance in zip(config.modules, each, conductances, strict=True)
    ]
    offsets_K = flaws.offset_K * build.uniform(-1, 1, len(names))

    wax = None
    if any(its.wax_families for its in each):
        wax = draw_wax(flaws.wax_families[own("family").integers(len(flaws.wax_families))], own("wax"))
        modules = [wax.put_in(p) if its.wax_families else p for p, its in zip(modules, each, strict=True)]
    missing = own("fill").uniform(-OVERFILL, 1) + FILL_SCATTER * own("scatter").uniform(-1, 1, len(modules))
    wax_shares = 1 - flaws.missing_wax_share * missing.clip(-OVERFILL, 1)
    undercooling_K, masses = flaws.undercooling_K * own("undercooling").random(), own("plate mass")
    for k, p in enumerate(modules):
        changes: dict[str, object] = {
            "pcm_density_kg_m3": p.pcm_density_kg_m3 * float(wax_shares[k]),
            "undercooling_K": p.undercooling_K + undercooling_K,
            "plate_extra_J_K": p.plate_extra_J_K + each[k].plate_extra_J_K * masses.random(),
        }
        if flaws.insulation_W_m2K:
            drawing = config.modules[k]
            loss_W_K = draw_loss_W_K(drawing, flaws.insulation_W_m2K, own(f"insulation {k}"))
            changes["ambient_W_K"] = p.ambient_W_K - drawing.ambient_W_K + loss_W_K
        if p.network is not None:
            changes["network"] = _filled(p.network, float(wax_shares[k]))
        if p.block is not None:
            changes["block"] = p.block.model_copy(update={"material_kg": p.block.material_kg * wax_shares[k]})
        if p.circuits and p.network is None:
            fouling = flaws.convection_share * own(f"circuits {k}").uniform(-1, 1)
            changes["circuit_factor"] = p.circuit_factor * (1 + fouling)
        modules[k] = p.model_copy(update=changes)

    in_water = np.isin(names, [n for m in config.modules for e in m.ends for n in (e.inlet, e.outlet) if n])
    water_s = flaws.water_lag_s * own("water lag").random() * own("make").uniform(LAG_LIKENESS, 1, len(names))
    leaks = own("leaks").random() < flaws.leak_chance
    return Drawn(
        modules=modules,
        wax=wax,
        wax_shares=wax_shares,
        seeded=own("seeding").random() < max(its.seeding_chance for its in each),
        flow_gain=1 + flaws.flow_gain_share * own("flow gain").uniform(-1, 1),
        leak_kg_s=leaks * each[0].leak_kg_s * own("leak").random(),
        offsets_K=offsets_K + [config.thermocouple(name).offset_K for name in names],
        lags_s=np.where(in_water, water_s, flaws.plate_lag_s * own("plate lag").random(len(names))),
        misplacements_m=np.where(in_water, 0, flaws.misplacement_m * own("place").uniform(-1, 1, len(names))),
        in_water=in_water,
        junction_K=flaws.junction_K * own("junction").random(),
        junction_period_s=own("junction period").uniform(*JUNCTION_PERIOD_S),
        hum_K=flaws.hum_K * own("hum").random(len(names)),
        mains_hz=float(own("mains").choice(MAINS_HZ)) + MAINS_ERROR_HZ * own("mains error").uniform(-1, 1),
        further={
            name: _calibration(config, flaws, name, own(f"channel {name}"))
            for name in config.channels[1 + len(names) :]
        },
        conductances=conductances,
        unevenness=[_unevenness(flaws, own(f"unevenness {k}")) for k in range(len(modules))],
        room=draw_room(flaws.room_swing_K, own("room")) if flaws.room_swing_K else None,
    )


def _unevenness(flaws: Imperfections, rng: Generator) -> Unevenness:
    remoteness = float(np.exp(rng.uniform(*np.log(flaws.remoteness))))
    return Unevenness(rng.uniform(*flaws.remote_share), remoteness, flaws.bypass_share * rng.random())


def _calibration(config: Config, flaws: Imperfections, channel: str, rng: Generator) -> tuple[float, float]:
    given, quantity, (zero, gain) = (
        config.instrument(channel),
        config.quantities[channel],
        rng.uniform(-1, 1, 2),
    )
    if quantity == "share":
        return given.zero + flaws.gauge_zero * zero, given.span * (1 + flaws.gauge_span_share * gain)
    share = flaws.flow_gain_share if quantity == "flow" else flaws.power_gain_share
    return 0.0, (1 + share * gain) / given.gain


def _filled(network: OwnNetwork, share: float) -> OwnNetwork:
    nodes = (
        n.model_copy(update={"material_kg": n.material_kg and share * n.material_kg}) for n in network.nodes
    )
    return network.model_copy(update={"nodes": tuple(nodes)})


def _fouled(network: OwnNetwork, factor: float) -> OwnNetwork:
    """With every edge from the fluid conducting so many times as well."""
    fluid, edges = {node.name for node in network.nodes if node.fluid_kg}, []
    for edge in network.edges:
        by = 1.0 if fluid.isdisjoint(edge.between) else factor
        molten_W_K = edge.molten_W_K and by * edge.molten_W_K
        edges.append(
            edge.model_copy(update={"conductance_W_K": by * edge.conductance_W_K, "molten_W_K": molten_W_K})
        )
    return network.model_copy(update={"edges": tuple(edges)})


def _varied(
    p: ModuleParameters, flaws: Imperfections, rng: Generator, flat: bool, conductance: float
) -> ModuleParameters:
    convection, exponent, ambient, room, housing, rise, sharpening = rng.random(7).tolist()
    rise_K, sharper = flaws.melting_rise_K * rise, 1 + (flaws.sharpening - 1) * sharpening
    film = conductance * (1 + flaws.convection_share * (2 * convection - 1))
    changes: dict[str, object] = {
        "convection_W_m2K": p.convection_W_m2K * film,
        "conduction_factor": p.conduction_factor * conductance,
        "flow_exponent": 0.0 if flat else p.flow_exponent + flaws.flow_exponent * exponent,
        "ambient_W_K": p.ambient_W_K + flaws.ambient_W_K * ambient,
        "ambient_K": p.ambient_K + flaws.room_K * (2 * room - 1),
        "housing_J_K": p.housing_J_K + flaws.housing_J_K * housing,
        "melting_point_K": p.melting_point_K + rise_K,
        "melting_width_K": p.melting_width_K / sharper,
        "hysteresis_K": p.hysteresis_K + flaws.hysteresis_K,
    }
    if p.network is not None:
        changes["network"] = _fouled(p.network, film)
    if p.block is not None:
        changes["block"] = p.block.model_copy(update={"coil_W_K": p.block.coil_W_K * film})
    if p.network or p.block:
        del changes["convection_W_m2K"]
    if p.curve is not None:
        # A table overrules those keys, so it has to move itself.
        at_K = p.melting_point_K + rise_K + (np.array(p.curve.temperature_K) - p.melting_point_K) / sharper
        changes["curve"] = p.curve.model_copy(update={"temperature_K": tuple(at_K.tolist())})
    return p.model_copy(update=changes)
