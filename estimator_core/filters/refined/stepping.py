"""The model's way through the rows, step by step, until the covariance has to catch up."""

import math
from typing import Any

from estimator_core.compiling import Floats, Record, Records, called, kernel, part
from estimator_core.filters.clock import GAP_RESPONSE
from estimator_core.filters.interface import Rows
from estimator_core.filters.refined.balance import apply_values, assemble, factorise_step, flow_of, settle
from estimator_core.filters.refined.layout import (
    CAPACITY_J_K,
    ENTHALPY_K,
    RISE_K,
    SLOPE,
    TEMPERATURE_K,
    Model,
    State,
    Work,
)
from estimator_core.filters.refined.outputs import charge_of, report
from estimator_core.numerics.sparse import Pattern, solve
from estimator_core.pace import STEPS_PER_RESPONSE
from estimator_core.parameters import TICK_RATE_HZ, TICK_S

# A frame ends at the first row after so many steps' time, and without one after twice as long. Half a second
# holds whole cycles of 50 Hz and of 60 Hz, so mains hum is not in a quick store's mean.
FRAME_STEPS = STEPS_PER_RESPONSE // 2
# So does a tenth, over which the inlet is averaged.
INLET_TICKS = TICK_RATE_HZ // 10
# After a gap of so many response times, no linear update could mend the prediction: it may be on the wrong
# side of the melt.
LONGEST_GAP = 8.0
# Later in such a gap, and while a slow store rests, steps grow as long as no node moves by more than this.
# At rest they grow only so many times, since the sensors are still to be heard.
CALM_K, REST_GROWTH = 0.25, 8

# The next three are in parts of a pipe's time. The inlet's slope is smoothed over the first, while the inlet
# moves by less than so many times its noise.
SLOPE_TIME, SLOPE_NOISES = 0.5, 3.0
# How fast a pipe's standing fluid parts from the module's, and how fast it is flushed out again. Below this
# share of the reference flow, that is slower in proportion: a meter's noise flushes nothing.
STAGNATING, FLUSHING, FLUSHING_FLOW = 5.0, 1.5, 0.1
# A sensor in a pipe is believed again once this share of the standing fluid is left.
FLUSHED = 0.02

# A leak may be estimated as this share of the reference flow less than none. Held at zero, noise could only
# ever push it up.
BACKFLOW = 1e-3

# Why `run` has returned.
DONE, FRAME_ENDS, GAP_ENDS = range(3)


def unnamed(model: Model, state: State, work: Work, rows: Rows) -> tuple[Any, ...]:
    """numba takes three times as long to accept named tuples, which would be a tenth of a live tick."""
    return model[:], state[:], rows[:], work.pattern[:], work[1:]


@kernel
def run(
    plain: tuple[Any, ...], row: int, stop: int, estimates: Records, temperatures_K: Floats
) -> tuple[int, int]:
    """Returns the row to go on from, and why it stopped there. `plain` is from `unnamed`."""
    model, state, rows = Model(*plain[0]), State(*plain[1]), Rows(*plain[2])
    work = Work(Pattern(*plain[3]), *plain[4])
    progress, frame, response = state.progress[0], state.frame[0], STEPS_PER_RESPONSE * model.step_ticks
    apply_values(model, work, state.values, state.tap_weights)
    while row < stop:
        before, tick = int(rows.timing[row, 0]), int(rows.timing[row, 1])
        if not progress.taken:
            is_gap = tick - before > max(rows.timing[row, 2], GAP_RESPONSE * response)
            longest = model.step_ticks
            if longest > 1 and _is_resting(model, state, rows.readings[row]):
                longest = min(progress.calm_ticks, REST_GROWTH * longest)
            while progress.tick < tick:
                if is_gap and progress.tick - before > LONGEST_GAP * response:
                    longest = progress.calm_ticks
                if frame.ticks >= (1 + (progress.tick > before)) * FRAME_STEPS * longest:
                    return row, FRAME_ENDS
                left = tick - progress.tick
                ticks = -(-left // -(-left // longest))
                progress.tick += ticks
                # Inputs go straight from one row to the next, unless they hold, as they do across a gap.
                share = (progress.tick - before - (ticks - 1) / 2) / (tick - before)
                _step(model, state, work, rows, row, share * rows.timing[row, 3] * (not is_gap), ticks)
                if progress.tick == tick and is_gap:
                    return row, GAP_ENDS
            _take(model, state, rows, row)
            progress.taken = 1
            if frame.ticks >= FRAME_STEPS * longest:
                return row, FRAME_ENDS
        report(model, state, (tick - before) * TICK_S, estimates[row], temperatures_K[row : row + 1])
        progress.taken = 0
        row += 1
    return row, DONE


@part
def _metered(meter: Record, drive: Record, reading: float) -> float:
    """A meter at rest still wanders, which would carry phantom heat."""
    if not math.isfinite(reading):
        return float(drive.metered)
    return reading if (abs(reading) if meter.reversible else reading) > meter.rest else 0.0


@part
def _is_resting(model: Model, state: State, readings: Floats) -> bool:
    """Throughout this frame, and up to these readings."""
    for m in range(len(model.meters)):
        meter, drive = model.meters[m], state.drives[m]
        if drive.metered or _metered(meter, drive, readings[meter.column]) or drive.unmetered > meter.rest:
            return False
        if drive.frame_resting_ticks < state.frame[0].ticks:
            return False
    return True


@part
def _is_lost(model: Model, silent_ticks: int, patience: float) -> bool:
    return silent_ticks > max(patience, GAP_RESPONSE * STEPS_PER_RESPONSE * model.step_ticks)


@part
def _step(model: Model, state: State, work: Work, rows: Rows, row: int, share: float, ticks: int) -> None:
    """Backward Euler, with the inputs at this share of the way from those that are held to the row's."""
    progress, frame, x, nodes = state.progress[0], state.frame[0], state.x, state.nodes
    readings, patience, step_s = rows.readings[row], rows.patience[row], ticks * TICK_S
    for m in range(len(model.meters)):
        meter, drive = model.meters[m], state.drives[m]
        metered = drive.metered + share * (_metered(meter, drive, readings[meter.column]) - drive.metered)
        drive.direction = math.copysign(1.0, metered) if metered else drive.direction
        true = max(abs(metered) * drive.gain + drive.unmetered, -BACKFLOW * meter.reference)
        work.drives[m], work.directions[m] = true, drive.direction
        drive.frame_sum += ticks * true * drive.direction
        drive.frame_resting_ticks += ticks * (metered == 0 and _stands(model, state, m))
        drive.frame_lost_ticks += ticks * _is_lost(model, progress.tick - drive.tick, patience[meter.column])
    for k in range(len(model.inlets)):
        inlet, feed = model.inlets[k], state.feeds[k]
        # Where a pump starts or stops between two rows, only one of them has read running fluid.
        meter, drive = model.meters[inlet.meter], state.drives[inlet.meter]
        ran, runs = drive.metered != 0, _metered(meter, drive, readings[meter.column]) != 0
        along = share if ran == runs or not share else 1.0 * runs
        reading_K = readings[inlet.column]
        if runs and not ran and not math.isfinite(reading_K):
            reading_K = rows.doubted[row, inlet.column]
        fed_K = _feed_K(feed, state.recent_K[k], inlet, reading_K, along, progress.tick, ticks)
        nodes[TEMPERATURE_K, inlet.node] = fed_K + x[inlet.node]
        feed.frame_lost_ticks += ticks * _is_lost(model, progress.tick - feed.tick, patience[inlet.column])
    for k in range(len(model.modules)):
        work.rooms_K[k] = state.verdicts[k].room_K

    assemble(model, work, state.values, nodes)
    factorise_step(work.pattern, work.conductance_W_K, nodes[CAPACITY_J_K], nodes[SLOPE], step_s)
    solve(work.pattern, work.conductance_W_K, work.heat_W)
    moved_K = 0.0
    for i in range(len(model.nodes)):
        nodes[RISE_K, i] = work.heat_W[i]
        nodes[TEMPERATURE_K, i] += work.heat_W[i]
        x[i] += work.heat_W[i]
        nodes[ENTHALPY_K, i] = x[i]
        moved_K = max(moved_K, abs(work.heat_W[i]))
    settle(model.storing, state.tables, work.segments, x, nodes)
    calm_ticks = min(CALM_K * ticks / (moved_K + 1e-12), 2 * max(ticks, progress.calm_ticks), 2.0**32)
    progress.calm_ticks, progress.step_s = max(int(calm_ticks), model.step_ticks), step_s

    for quantity in range(len(state.sums)):
        weight = 1.0 if quantity == RISE_K else ticks
        for i in range(len(model.nodes)):
            state.sums[quantity, i] += weight * nodes[quantity, i]
    for s in range(len(model.streams)):
        stream, pipe = model.streams[s], state.pipes[s]
        is_its_way, flow_kg_s = flow_of(stream, work)
        standing = _stands(model, state, stream.meter) or not is_its_way
        flushing = min(flow_kg_s / (FLUSHING_FLOW * stream.reference_flow_kg_s), 1.0) / FLUSHING
        renewed = min(step_s / stream.pipe_s * (1 / STAGNATING if standing else flushing), 1.0)
        pipe.stagnation += renewed * (standing - pipe.stagnation)
        pipe.frame_stagnation = max(pipe.frame_stagnation, pipe.stagnation)
    frame.ticks += ticks
    frame.silent_ticks += ticks


@called
def _feed_K(
    feed: Record, recent_K: Floats, inlet: Record, reading_K: float, share: float, tick: int, ticks: int
) -> float:
    """The true inlet: the reading, less its offset, plus its lag times its slope."""
    # A jump is believed once the next row bears it out.
    if abs(reading_K - feed.doubted_K) < abs(reading_K - feed.reading_K):
        feed.reading_K = feed.doubted_K
    rise_K = reading_K - feed.reading_K if math.isfinite(reading_K) else 0.0
    feed.frame_jump_K, mean_K = max(feed.frame_jump_K, abs(rise_K) * (share > 0)), 0.0
    for back in range(min(ticks, INLET_TICKS)):
        recent_K[(tick - back) % INLET_TICKS] = feed.reading_K + share * rise_K
    for value_K in recent_K:
        mean_K += value_K / INLET_TICKS
    # The slope is that of a level which follows the mean, so that over any change it adds up to that change.
    ahead_K, weight = mean_K - feed.level_K, ticks * TICK_S / (SLOPE_TIME * inlet.pipe_s)
    step_K = ahead_K * min(weight * (1 + (ahead_K / (SLOPE_NOISES * inlet.noise_K)) ** 4), 1.0)
    feed.level_K += step_K
    feed.frame_rise_K += step_K
    feed.unlagged_K = mean_K + (feed.lag_s / TICK_S + max(INLET_TICKS - ticks, 0) / 2) / ticks * step_K
    return float(feed.unlagged_K - feed.bias_K)


@part
def _take(model: Model, state: State, rows: Rows, row: int) -> None:
    """Hold this row's inputs, and add its innovations to the frame's."""
    progress, frame, readings, tick = (
        state.progress[0],
        state.frame[0],
        rows.readings[row],
        rows.timing[row, 1],
    )
    frame.rows += 1
    for m in range(len(model.meters)):
        meter, drive, reading = model.meters[m], state.drives[m], readings[model.meters[m].column]
        if math.isfinite(reading):
            metered = _metered(meter, drive, reading)
            drive.frame_jump = max(drive.frame_jump, abs(metered - drive.metered))
            weight = min((tick - drive.tick) / (STAGNATING * STEPS_PER_RESPONSE * model.step_ticks), 1.0)
            drive.trickle += weight * (drive.direction * (reading - metered) - drive.trickle)
            drive.metered, drive.tick = metered, tick
            drive.frame_readings += 1

    for k in range(len(model.inlets)):
        feed, column = state.feeds[k], model.inlets[k].column
        reading_K, doubted_K = readings[column], rows.doubted[row, column]
        if math.isfinite(doubted_K):
            feed.doubted_K = doubted_K
            feed.frame_jump_K = max(feed.frame_jump_K, abs(doubted_K - feed.reading_K))
        if math.isfinite(reading_K):
            if _is_lost(model, tick - feed.tick, rows.patience[row, column]):
                # What the inlet did unseen is no slope.
                feed.level_K = reading_K
                for i in range(INLET_TICKS):
                    state.recent_K[k, i] = reading_K
            feed.reading_K, feed.doubted_K, feed.tick = reading_K, 0.0, tick
            feed.frame_readings += 1

    for k in range(len(model.modules)):
        module, gauge = model.modules[k], state.gauges[k]
        if module.room_column >= 0 and math.isfinite(readings[module.room_column]):
            state.verdicts[k].room_K = readings[module.room_column]
        if rows.updates[row] and module.gauge_column >= 0 and math.isfinite(readings[module.gauge_column]):
            gauge.reading += readings[module.gauge_column]
            gauge.soc += charge_of(model, state, k)[0]
            gauge.readings += 1

    if not rows.updates[row]:
        return
    for s in range(len(model.sensors)):
        sensor, tally = model.sensors[s], state.tallies[s]
        if math.isfinite(readings[sensor.column]) and (
            sensor.stream < 0 or _is_flushed(model, state, sensor.stream)
        ):
            lead_K = tally.lead_s * state.nodes[RISE_K, sensor.node] / progress.step_s
            tally.innovation_K += readings[sensor.column] - tally.bias_K - state.x[sensor.node] - lead_K
            tally.readings += 1
            frame.silent_ticks = 0


@part
def _is_flushed(model: Model, state: State, s: int) -> bool:
    stream = model.streams[s]
    its_way = stream.share * state.drives[stream.meter].metered >= 0
    return bool(state.pipes[s].stagnation <= FLUSHED and its_way and not _stands(model, state, stream.meter))


@part
def _stands(model: Model, state: State, m: int) -> bool:
    """By the last reading: nothing says when before the next one a pump starts."""
    meter, drive = model.meters[m], state.drives[m]
    return bool(drive.metered == 0 and drive.unmetered <= max(meter.rest, BACKFLOW * meter.reference))
