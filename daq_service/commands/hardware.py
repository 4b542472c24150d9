"""The hardware half of `tes-daq check`: what a timed read found, and whether that is good enough."""

import math
from typing import TYPE_CHECKING

from daq_service.errors import ServiceError

if TYPE_CHECKING:
    from daq_service.config import Config
    from daq_service.sources.ni.survey import Survey

RATE_TOLERANCE = 0.02
# Beyond the time from one sample to the next.
BURST_S = 0.14
# A converter's noise leaves far fewer samples the same as the one before.
REPEATED_SHARE = 0.05
# Times the standard deviation that the filter assumes.
NOISY = 3.0
# No real flow changes by this share of its signal from sample to sample; a train of pulses does.
PULSING = 0.25
PULSE_FLOOR_V = 0.05


def check_hardware(config: "Config") -> None:
    """Print the findings. Raises `InputError` or `ServiceError` if the service could not rely on the rig."""
    from daq_service.sources.ni.source import flow_scaling, refuse_other_quantities
    from daq_service.sources.ni.survey import survey

    refuse_other_quantities(config)
    found = survey(config)
    for label, finding in _findings(found, config).items():
        print(f"{label:<18}{finding}")
    if problems := _print_channels(found, config) + _device_problems(found, config):
        raise ServiceError("the hardware check failed:\n  " + "\n  ".join(problems))
    flow_scaling(config.ni)
    print("The hardware is ready.")


def _device_problems(found: "Survey", config: "Config") -> list[str]:
    from daq_service.sources.ni.acquisition import OVER_RANGE_MEND

    ni, rate_hz = config.ni, found.read_back.rate_hz
    problems = [
        f"{name} ({ni.channels[name]}): common-mode over-range; {OVER_RANGE_MEND}"
        for name in config.channels
        if name in found.over_range
    ]
    for device in found.products:
        if device in found.simulated_devices and not ni.allow_simulated:
            problems.append(f"{device} is a simulated device; name the real one, or set ni.allow_simulated")
        columns = [
            k for k, name in enumerate(config.channels) if k and ni.channels[name].startswith(f"{device}/")
        ]
        # Where nothing ever changes, each channel has been named already.
        if columns and REPEATED_SHARE < (share := found.repeated_share(columns)) < 1:
            problems.append(
                f"{device} repeats {share:.0%} of its samples, so it converts only about "
                f"{rate_hz * (1 - share):.3g} times a second; lower ni.rate_hz to that or less"
            )
    if abs(found.measured_rate_hz / rate_hz - 1) > RATE_TOLERANCE:
        problems.append(
            f"samples came at {found.measured_rate_hz:.1f} S/s by this computer's clock, not {rate_hz:.4g}"
        )
    return problems


def _findings(found: "Survey", config: "Config") -> dict[str, str]:
    ni, back = config.ni, found.read_back
    prompt = "on" if found.prompt_transfer else "refused by a module" if ni.prompt_transfer else "off"
    bursts = ": samples come in bursts" if found.longest_wait_s > 1 / back.rate_hz + BURST_S else ""
    same_task = "accept" if found.accepts_same_task else "refuse"
    chosen = "" if found.flow_timing == ni.flow_timing else ", since the modules are in one chassis"
    fixed = dict.fromkeys(found.refused, "; the module has no such setting")
    hidden = " or ".join(map(str, found.hidden_mains_hz))
    products = (
        f"{name} ({product}{', simulated' if name in found.simulated_devices else ''})"
        for name, product in found.products.items()
    )
    findings = {
        "Driver": f"NI-DAQmx {found.driver_version}",
        "Devices": ", ".join(products),
        "Rate": f"{back.rate_hz:g} S/s, {back.sample_mode}; the most in this mode is {back.max_rate_hz:g}",
        "ADC timing mode": back.adc_timing_mode + fixed.get("adc_timing_mode", ""),
        "Autozero": back.autozero + fixed.get("autozero", ""),
        "Open circuits": "flagged by the module" if found.flags_open else "not flagged: known only by value",
        "Common-mode range": "watched by the module"
        if found.flags_over_range
        else "not watched by the module",
        "Thermocouples": f"type {back.thermocouple_type}, cold junction {back.cold_junction}",
        "Flow timing": found.flow_timing
        + chosen
        + (found.clock_terminal and f" from {found.clock_terminal}"),
        "One task for both": f"the modules {same_task} it",
        "Timed read": f"{len(found.rows)} samples at {found.measured_rate_hz:.2f} S/s",
        "Prompt transfer": f"{prompt}; longest wait {found.longest_wait_s * 1000:.0f} ms{bursts}",
    }
    if found.ethernet_chassis:
        findings["Ethernet chassis"] = "; ".join(
            f"{name}, reserved for this {'check only' if name in found.reserved_chassis else 'computer'}"
            for name in found.ethernet_chassis
        )
    if hidden:
        findings["Mains hum"] = (
            f"at this rate, hum of {hidden} Hz passes for an offset, unless the ADC timing mode rejects it"
        )
    return findings


def _print_channels(found: "Survey", config: "Config") -> list[str]:
    """Returns what is wrong with them."""
    from daq_service.units import CELSIUS

    inputs = [config.ni.channels[name] for name in config.channels]
    name_width, input_width = max(map(len, ["channel", *config.channels])), max(map(len, inputs))
    print(f"\n{'channel':<{name_width}}  {'input':<{input_width}}  {'value':>10}  {'noise':>8}  mains hum")
    means, noises, hums = found.rows.mean(axis=0), found.noise, found.hum
    problems = []
    for column, name in enumerate(config.channels):
        fault, remark = _judge_thermocouple(found, config, column) if column else _judge_flow(found, config)
        value = f"{means[column] - CELSIUS.offset:7.2f} °C" if column else f"{means[column]:8.4f} V"
        unit = "K" if column else "V"
        hum = "-" if math.isnan(hums[column]) else f"{hums[column]:.3f} {unit}"
        figures = f"{value}  {noises[column]:6.3f} {unit}  {hum:>9}"
        if fault:
            problems.append(f"{name} ({inputs[column]}): {fault}; {remark}")
        if fault == "open circuit":
            figures = f"{'-':>10}  {'-':>8}  {'-':>9}"
        print(f"{name:<{name_width}}  {inputs[column]:<{input_width}}  {figures}  {fault or remark}".rstrip())
    print()
    return problems


def _judge_thermocouple(found: "Survey", config: "Config", column: int) -> tuple[str, str]:
    """A fault and its mend, or no fault and perhaps a remark."""
    readings_K, limits = found.rows[:, column], config.limits
    if readings_K.min() < 0:
        return "open circuit", "check the wire, and that this is the right input"
    if not limits.min_K <= readings_K.min() <= readings_K.max() <= limits.max_K:
        return "out of range", "check the wire's polarity and type, or widen [limits]"
    if readings_K.min() == readings_K.max():
        return "stuck", "a live input always has some noise, so check the module"
    if found.noise[column] > NOISY * config.thermocouple(config.channels[column]).variance_K2 ** 0.5:
        return "", "noisy: check the shield, then run `tes-daq calibrate`"
    return "", ""


def _judge_flow(found: "Survey", config: "Config") -> tuple[str, str]:
    from daq_service.sources.ni.source import flow_kg_s

    volts, ni, (low, high) = found.rows[:, 0], config.ni, config.ranges[config.channels[0]]
    peak_V = abs(volts).max()
    if not peak_V <= ni.flow_range_V:
        return "beyond the input's range", "check the wire, ni.flow_terminals and ni.flow_range_V"
    if found.noise[0] > max(PULSING * peak_V, PULSE_FLOOR_V):
        return "pulses or a loose wire", "the meter needs a conditioner that gives a steady voltage"
    if ni.flow_kg_s_per_V is None or ni.flow_zero_V is None:
        return "", "no scaling"
    flow = flow_kg_s(volts, ni).mean()
    if not low <= flow <= high:
        return f"{flow:.4f} kg/s is out of range", "check ni.flow_kg_s_per_V and ni.flow_zero_V"
    return "", f"{flow:.4f} kg/s"
