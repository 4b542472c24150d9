"""The settings of the shapes other than the plate: what their drawings say. No NumPy."""

import difflib
import math
from collections import Counter
from typing import Annotated, NamedTuple, Self

from pydantic import Field, StringConstraints, model_validator

from estimator_core.settings import Settings, within

MAX_NODES = 600
# An edge's whole resistance may be in one half. The other then conducts this many times as well.
PERFECT = 1e6
# Flow in a tube is laminar up to the first Reynolds number, and turbulent from the second.
LAMINAR_RE, TURBULENT_RE = 2300.0, 4000.0
NodeName = Annotated[str, StringConstraints(min_length=1, max_length=64)]


class Fluid(NamedTuple):
    flow_kg_s: float
    viscosity_Pa_s: float
    conductivity_W_mK: float
    specific_heat_J_kgK: float

    @property
    def prandtl(self) -> float:
        return self.viscosity_Pa_s * self.specific_heat_J_kgK / self.conductivity_W_mK


class Spot(Settings):
    """Where a sensor sits inside a module."""

    along: float = within(0.5, 0.0, 1.0, "Share of the way from the inlet to the outlet.")
    depth: float = within(0.5, 0.0, 1.0, "Share of the way from the wall to the furthest material.")
    in_fluid: bool = Field(False, strict=True, description="It reads the fluid there, and not the material.")
    node: NodeName | None = Field(None, description="In a network of your own: the node that it reads.")


class _Walled(Settings):
    outer_diameter_m: float = within(..., 5e-4, 1.0, "Of one, with its wall.")
    wall_m: float = within(..., 1e-5, 0.05, "Thickness of its wall.")
    wall_conductivity_W_mK: float = within(..., 0.01, 2e3, "Polyethylene has 0.4, steel 16 and copper 390.")
    wall_J_m3K: float = within(2.5e6, 1e5, 1e7, "The wall's density times its specific heat.")

    @model_validator(mode="after")
    def _is_hollow(self) -> Self:
        if 2 * self.wall_m >= self.outer_diameter_m:
            raise ValueError("wall_m leaves no room inside outer_diameter_m: give both in metres")
        return self


class Tubes(_Walled):
    """Equal tubes in parallel, with the fluid inside and the material around them."""

    count: int = Field(strict=True, ge=1, le=100_000, description="Tubes that share the flow.")
    length_m: float = within(..., 0.01, 5000.0, "Of each, from inlet to outlet.")
    storage_m3: float = within(..., 1e-7, 1e4, "Volume of the material, without tubes and fins.")
    counterflow: bool = Field(False, strict=True, description="Neighbouring tubes run opposite ways.")
    fin_diameter_m: float = within(0.0, 0.0, 2.0, "Of the annular fins; 0 for none. They are of metal_*.")
    fin_thickness_m: float = within(0.0, 0.0, 0.02, "Of a fin.")
    fin_pitch_m: float = within(0.0, 0.0, 1.0, "From one fin to the next.")

    @property
    def fins_m3(self) -> float:
        if not self.fin_diameter_m:
            return 0.0
        face_m2 = math.pi / 4 * (self.fin_diameter_m**2 - self.outer_diameter_m**2)
        return face_m2 * self.count * self.length_m * self.fin_thickness_m / self.fin_pitch_m

    @property
    def reach_m(self) -> float:
        """The outer radius of the ring of material that each tube has to itself."""
        ring_m2 = (self.storage_m3 + self.fins_m3) / (self.count * self.length_m)
        return math.sqrt(ring_m2 / math.pi + self.outer_diameter_m**2 / 4)

    @property
    def bore_m(self) -> float:
        return self.outer_diameter_m - 2 * self.wall_m

    def reynolds(self, fluid: Fluid) -> float:
        return 4 * fluid.flow_kg_s / (self.count * math.pi * self.bore_m * fluid.viscosity_Pa_s)

    def convection(self, fluid: Fluid) -> tuple[float, float]:
        """The coefficient, and about the power of the flow that it goes with.

        By Hausen if laminar, by Gnielinski if turbulent, and on a straight line from one to the other.
        """
        reynolds = self.reynolds(fluid)
        graetz = min(reynolds, LAMINAR_RE) * fluid.prandtl * self.bore_m / self.length_m
        laminar, beyond = 3.66 + 0.0668 * graetz / (1 + 0.04 * graetz ** (2 / 3)), max(reynolds, TURBULENT_RE)
        eighth = (0.79 * math.log(beyond) - 1.64) ** -2 / 8
        turbulent = eighth * (beyond - 1000) * fluid.prandtl
        turbulent /= 1 + 12.7 * eighth**0.5 * (fluid.prandtl ** (2 / 3) - 1)
        share = min(max((reynolds - LAMINAR_RE) / (TURBULENT_RE - LAMINAR_RE), 0.0), 1.0)
        nusselt = laminar + share * (max(turbulent, laminar) - laminar)
        return nusselt * fluid.conductivity_W_mK / self.bore_m, 0.15 + share * (0.8 - 0.15)

    @model_validator(mode="after")
    def _fins_fit(self) -> Self:
        fins = (self.fin_diameter_m, self.fin_thickness_m, self.fin_pitch_m)
        if any(fins) and not all(fins):
            raise ValueError("fins need all of fin_diameter_m, fin_thickness_m and fin_pitch_m")
        if any(fins) and (self.fin_diameter_m <= self.outer_diameter_m or fins[1] >= fins[2]):
            raise ValueError("a fin must be wider than its tube, and thinner than fin_pitch_m")
        if self.fin_diameter_m > 2.1 * self.reach_m:
            raise ValueError(
                f"storage_m3 gives each tube a ring {2 * self.reach_m:.3g} m across, so fins of "
                f"{self.fin_diameter_m:g} m do not fit: check count, length_m and storage_m3"
            )
        return self


class Spheres(_Walled):
    """A packed bed: the material is in equal spheres, and the fluid runs between them."""

    bed_length_m: float = within(..., 0.01, 100.0, "Along the flow.")
    bed_diameter_m: float = within(..., 0.01, 50.0, "Across the flow; of a circle with the same area.")
    porosity: float = within(0.4, 0.2, 0.95, "Share of the bed's volume that is fluid.")
    fill_share: float = within(1.0, 0.3, 1.0, "Share of a sphere's inside that the material fills.")

    @property
    def bed_m3(self) -> float:
        return math.pi / 4 * self.bed_diameter_m**2 * self.bed_length_m

    @property
    def count(self) -> float:
        return self.bed_m3 * (1 - self.porosity) / (math.pi / 6 * self.outer_diameter_m**3)

    def reynolds(self, fluid: Fluid) -> float:
        return (
            fluid.flow_kg_s * self.bed_length_m / self.bed_m3 * self.outer_diameter_m / fluid.viscosity_Pa_s
        )

    def convection(self, fluid: Fluid) -> tuple[float, float]:
        """The coefficient, and the power of the flow that it goes with: by Wakao and Kaguei."""
        forced = 1.1 * fluid.prandtl ** (1 / 3) * self.reynolds(fluid) ** 0.6
        return (2 + forced) * fluid.conductivity_W_mK / self.outer_diameter_m, 0.6 * forced / (2 + forced)

    @model_validator(mode="after")
    def _spheres_fit(self) -> Self:
        if self.outer_diameter_m > min(self.bed_length_m, self.bed_diameter_m):
            raise ValueError("a sphere of outer_diameter_m does not fit in the bed: give both in metres")
        return self


class Block(Settings):
    """Material between fins, as a data sheet gives it. It stands upright, with the inlet at its foot."""

    material_kg: float = within(..., 1e-3, 1e8, "The mass that melts.")
    metal_J_K: float = within(..., 1e-2, 1e12, "Heat capacity of the coils and fins.")
    metal_W_K: float = within(..., 1e-3, 1e10, "From the metal to the middle of the material.")
    coil_W_K: float = within(..., 1e-3, 1e10, "From the fluid to the metal, at reference_flow_kg_s.")
    fluid_kg: float = within(2.0, 1e-4, 1e7, "In that coil.")
    upward_W_K: float = within(2.0, 1e-6, 1e10, "Through the metal, from the foot to the top.")
    rising_W_K: float = within(40.0, 0.0, 1e10, "Through the melt likewise, while it is warmer below.")


class Circuit(Settings):
    """A further fluid, which passes the same wall as the module's own; in a network, its own streams."""

    name: NodeName = Field(description="In tables, and for a network's streams to name it by.")
    reference_flow_kg_s: float = within(..., 1e-4, 1e3, "Its usual flow.")
    conductance_W_K: float | None = within(None, 1e-3, 1e10, "From it to the wall, at that flow.")
    flow_exponent: float = within(0.5, 0.0, 1.0, "That rises as the flow to this power.")
    opposed: bool = Field(False, strict=True, description="Its inlet is at the end of the module's outlet.")
    reversible: bool = Field(False, strict=True, description="A negative flow enters at its outlet.")
    fluid_kg: float = within(2.0, 1e-4, 1e7, "Of it within the module.")
    specific_heat_J_kgK: float = within(4185.6, 100.0, 2e4, "Of the fluid.")
    density_kg_m3: float = within(998.2, 0.1, 2e4, "Of the fluid, for a flow that is given by volume.")


class Node(Settings):
    """Give one of the three amounts."""

    name: NodeName
    fluid_kg: float | None = within(None, 1e-6, 1e8, "The mass of a node of a stream.")
    material_kg: float | None = within(None, 1e-6, 1e8, "The mass of a node that melts.")
    capacity_J_K: float | None = within(None, 1e-3, 1e12, "The heat capacity of any other node.")

    @model_validator(mode="after")
    def _has_one_amount(self) -> Self:
        if [self.fluid_kg, self.material_kg, self.capacity_J_K].count(None) != 2:
            raise ValueError(
                f"node {self.name!r} needs exactly one of fluid_kg, material_kg and capacity_J_K"
            )
        return self


class Edge(Settings):
    between: tuple[NodeName, NodeName]
    conductance_W_K: float = within(..., 1e-9, 1e10, "While frozen. From the fluid: at reference_flow_kg_s.")
    molten_W_K: float | None = within(None, 1e-9, 1e10, "Once its material has melted; else the same.")


class Stream(Settings):
    through: tuple[NodeName, ...] = Field(min_length=1, description="Nodes of fluid, from inlet to outlet.")
    flow_share: float = within(1.0, 1e-3, 1.0, "Of the metered flow. Parallel streams mix at the outlet.")
    circuit: NodeName | None = Field(
        None, description="The name of a further circuit; else the module's own."
    )


class OwnNetwork(Settings):
    nodes: tuple[Node, ...] = Field(min_length=2, max_length=MAX_NODES, description="What holds heat.")
    edges: tuple[Edge, ...] = Field(min_length=1, max_length=10 * MAX_NODES, description="What conducts it.")
    streams: tuple[Stream, ...] = Field(min_length=1, description="The ways that the fluid takes.")

    @property
    def mixed(self) -> list[str | None]:
        """The circuits that have several streams, and so a node in which those mix."""
        return [name for name, count in Counter(s.circuit for s in self.streams).items() if count > 1]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        nodes = {node.name: node for node in self.nodes}
        flowing = [name for stream in self.streams for name in stream.through]
        for listed, fault in (([n.name for n in self.nodes], "is named"), (flowing, "is in the streams")):
            for name, count in Counter(listed).items():
                if count > 1:
                    raise ValueError(f"node {name!r} {fault} twice: each has one name, and one place")
        for name in (*flowing, *(name for edge in self.edges for name in edge.between)):
            if name not in nodes:
                close = difflib.get_close_matches(name, nodes, n=1)
                mend = f"did you mean {close[0]!r}?" if close else "add it to nodes, or mend the name"
                raise ValueError(f"there is no node {name!r}: {mend}")
        for name, node in nodes.items():
            if node.fluid_kg is None and name in flowing:
                raise ValueError(f"node {name!r} is in a stream: give it fluid_kg, or take it out of through")
            if node.fluid_kg is not None and name not in flowing:
                raise ValueError(
                    f"node {name!r} has fluid_kg, but is in no stream: add it to a stream's through, or give "
                    "fluid that stands still a capacity_J_K"
                )
        if not any(node.material_kg for node in self.nodes):
            raise ValueError("no node has material_kg, so there is nothing to melt")
        for circuit in {stream.circuit for stream in self.streams}:
            if abs((total := sum(s.flow_share for s in self.streams if s.circuit == circuit)) - 1) > 0.01:
                raise ValueError(f"the streams' flow_share add up to {total:g}, not to 1")
        for edge in self.edges:
            a, b = (nodes[name] for name in edge.between)
            if a is b:
                raise ValueError(f"an edge joins {a.name!r} to itself: name two nodes in between")
            if edge.molten_W_K and not (a.material_kg or b.material_kg):
                raise ValueError(f"the edge from {a.name!r} to {b.name!r} has molten_W_K, but neither melts")
        reached = self._reached(set(flowing))
        if apart := [name for name in nodes if name not in reached]:
            names = ", ".join(map(repr, apart[:10]))
            raise ValueError(f"not connected: no edge leads from the fluid to {names}: add one to edges")
        return self

    def _reached(self, reached: set[str]) -> set[str]:
        while (
            more := {n for e in self.edges if not reached.isdisjoint(e.between) for n in e.between} - reached
        ):
            reached |= more
        return reached
