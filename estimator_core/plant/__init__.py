"""The paper's fine-grid plant: the truth that the filters are tested against.

It shares only the material with the filters. Its state is enthalpy, stepped explicitly, and each face's heat
leaves one volume as it enters the next, so energy is conserved to rounding.
"""

from estimator_core.plant.series import FINE_GRID, Plant, Trace

__all__ = ["FINE_GRID", "Plant", "Trace"]
