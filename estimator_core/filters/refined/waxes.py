"""Each module's curves as the state vector has them, and how a node's temperature answers to that vector."""

from estimator_core.compiling import Floats, Record, Records, called, kernel, part, record_type
from estimator_core.filters.refined import curves
from estimator_core.filters.refined.curves import ENTHALPY, FRACTION, KNOTS, LIQUID, TEMPERATURE
from estimator_core.filters.refined.layout import ENTHALPY_K, LATENT, MELTING_SHARE, SHIFT_K, STRETCH
from estimator_core.materials import FREEZING, MELTING

# `full` and `empty` are the SOC limits, in the row `limits_by` of a table. The other integers are places in
# the state vector, where `knots` has its three rows one after the other.
WAX = record_type(
    "latent_K liquid_excess zero_K full empty", "limits_by knots values undercooling discrepancy", dips=KNOTS
)
# Five equally likely points of a normal distribution, in standard deviations.
SIGMA_POINTS = (-1.46, -0.6, 0.0, 0.6, 1.46)


@part
def _from_middle_K(wax: Record, x: Floats, way: int, k: int) -> float:
    return float(x[wax.knots + way * KNOTS + k] - x[wax.knots + MELTING * KNOTS + KNOTS // 2])


@kernel
def fill_tables(waxes: Records, x: Floats, tables: Floats) -> None:
    for m in range(len(waxes)):
        wax = waxes[m]
        for way in (MELTING, FREEZING):
            for k in range(KNOTS):
                tables[m, way, LIQUID, k + 1] = x[wax.knots + FRACTION * KNOTS + k]
                tables[m, way, TEMPERATURE, k + 1] = (
                    x[wax.knots + way * KNOTS + k]
                    + x[wax.values + STRETCH] * _from_middle_K(wax, x, way, k)
                    + (x[wax.values + SHIFT_K] + x[wax.discrepancy])
                    - x[wax.undercooling] * wax.dips[k] * (way == FREEZING)
                )
            latent_K = wax.latent_K * (1 + x[wax.values + LATENT])
            curves.complete(tables[m, way], latent_K, wax.liquid_excess, wax.zero_K)


@kernel
def find_limits(waxes: Records, tables: Floats, verdicts: Records) -> None:
    """The enthalpy and the liquid fraction of each module when it is full, and when it is empty."""
    for m in range(len(waxes)):
        wax, table, verdict = waxes[m], tables[m, MELTING], verdicts[m]
        verdict.full_K, verdict.full_liquid = _where(table, wax.limits_by, wax.full)
        verdict.empty_K, verdict.empty_liquid = _where(table, wax.limits_by, wax.empty)


@called
def _where(table: Floats, by: int, value: float) -> tuple[float, float]:
    # Beyond its ends, a melt's liquid fraction says nothing of the enthalpy.
    k, last = (1, KNOTS - 1) if by == LIQUID else (0, KNOTS)
    while k < last and value >= table[by, k + 1]:
        k += 1
    along = min(max((value - table[by, k]) / max(table[by, k + 1] - table[by, k], 1e-300), 0.0), 1.0)
    return (
        table[ENTHALPY, k] + along * (table[ENTHALPY, k + 1] - table[ENTHALPY, k]),
        table[LIQUID, k] + along * (table[LIQUID, k + 1] - table[LIQUID, k]),
    )


@kernel
def differentiate(
    storing: Records,
    waxes: Records,
    x: Floats,
    tables: Floats,
    means: Floats,
    spread_K: Floats,
    slope: Floats,
    J: Floats,
) -> None:
    """Set each storing node's dT/dx, and add to `J` its dT by each unknown: means over its enthalpy's spread.

    A tangent would claim to know on which side of a corner the node is.
    """
    for s in range(len(storing)):
        i, wax, k, mean_slope = storing[s].node, waxes[storing[s].module], KNOTS // 2, 0.0
        for way in (MELTING, FREEZING):
            table, melting = tables[storing[s].module, way], means[MELTING_SHARE, i]
            weight = (melting if way == MELTING else 1 - melting) / len(SIGMA_POINTS)
            for point in SIGMA_POINTS:
                enthalpy_K = means[ENTHALPY_K, i] + point * spread_K[s]
                k, _, fraction, tangent = curves.read(table, enthalpy_K, k)
                mean_slope += weight * tangent
                J[i, wax.values + LATENT - len(J)] -= weight * tangent * fraction * wax.latent_K
                if 0 < k < KNOTS:
                    along = curves.locate(table, enthalpy_K, k)[1]
                    _add_knot(J[i], len(J), wax, x, way, k - 1, weight * (1 - along), tangent)
                    _add_knot(J[i], len(J), wax, x, way, k, weight * along, tangent)
        # Recalescence has a negative slope, but an error does not go on growing through it.
        slope[i] = max(mean_slope, 0.0)


@called
def _add_knot(
    row: Floats, nodes: int, wax: Record, x: Floats, way: int, k: int, weight: float, tangent: float
) -> None:
    """`row` begins after the nodes."""
    by_K, latent_K = weight * (1 - tangent), wax.latent_K * (1 + x[wax.values + LATENT])
    row[wax.knots + way * KNOTS + k - nodes] += by_K
    row[wax.knots + FRACTION * KNOTS + k - nodes] -= weight * tangent * latent_K
    row[wax.undercooling - nodes] -= by_K * wax.dips[k] * (way == FREEZING)
    row[wax.discrepancy - nodes] += by_K
    row[wax.values + SHIFT_K - nodes] += by_K
    row[wax.values + STRETCH - nodes] += by_K * _from_middle_K(wax, x, way, k)
