"""The keys of a `layout` that follow from its others, so that a page need know nothing of shapes.

An earlier release sends none of them, and the same step fills them in for its layouts.
"""

import math

from daq_service.wire.messages import CircuitLayout, Layout, ModuleLayout, SectionLayout, SpotLayout

# Of a block, which has no lengths.
NOMINAL_FLUID, NOMINAL_WALL = 0.2, 0.16


def completed(layout: Layout) -> Layout:
    if all("sensors" in module.model_fields_set for module in layout.modules):
        return layout
    return layout.model_copy(update={"modules": [completed_module(m, layout.ny) for m in layout.modules]})


def completed_module(m: ModuleLayout, ny: int) -> ModuleLayout:
    mixing = [len(m.nodes) - 1] * (len(m.streams) > 1)
    own = CircuitLayout(flow="flow", inlet=m.inlet, outlet=m.outlet, ways=[way + mixing for way in m.streams])
    on_the_wall = [
        SpotLayout(name=name, along=(third + 0.5) / 3, depth=0.0, in_fluid=False, node=None)
        for third, names in enumerate((m.tc2, m.tc3, m.tc4))
        for name in names
    ]
    section = _section(m, ny - 2) if m.has_grid else None
    return m.model_copy(
        update={"circuits": m.circuits or [own], "sensors": on_the_wall + m.inside, "section": section}
    )


def _section(m: ModuleLayout, rows: int) -> SectionLayout:
    """The rows hold equal shares of the material."""
    shares = [row / rows for row in range(rows + 1)]
    material = "ice and water" if m.material == "water" else m.material or "material"
    form, depths, captions = "flat", shares, ["fluid", "metal", material]
    fluid, wall = NOMINAL_FLUID, NOMINAL_WALL
    if m.pcm_height_m:
        fluid, wall = m.channel_height_m / m.pcm_height_m, m.plate_thickness_m / m.pcm_height_m
    if m.shape == "plate":
        captions = ["water", "plate", "wax"]
    elif m.shape == "tubes":
        form, captions, outer = "around", ["fluid", "", material], fluid + wall
        depths = [math.sqrt(outer**2 + share * (2 * outer + 1)) - outer for share in shares]
    elif m.shape == "spheres":
        form, captions, depths = "within", ["fluid", "", ""], [1 - math.cbrt(1 - share) for share in shares]
    return SectionLayout(form=form, fluid=fluid, wall=wall, depths=depths, captions=captions)
