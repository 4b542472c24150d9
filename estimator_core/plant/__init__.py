"""The fine-grid plant: the truth that the filters are tested against.

It shares only the material, the plumbing and the film's correlations with the filters. Every shape is a mesh
whose state is enthalpy. Each face's heat leaves one volume as it enters the next, so energy is conserved to
rounding. A quick plate is stepped explicitly on every tick, as in the paper, and all else implicitly.
"""

from estimator_core.plant.series import FINE_GRID, Plant, Trace, fine_grid

__all__ = ["FINE_GRID", "Plant", "Trace", "fine_grid"]
