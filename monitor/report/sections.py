"""The report's section on each method: its charts, and how to read them."""

from __future__ import annotations

import numpy as np

from detectors.analyses.beat_shape import WAVE_NAMES, BeatShape
from detectors.analyses.phase_space import BoxCount
from detectors.analyses.plane import PlanePosition
from detectors.analyses.variability import Variability
from detectors.analyses.wave_fit import MAX_MISFIT, MIN_K_E
from detectors.indicators.benford import BENFORD_SHARES, BenfordFit
from monitor.display.svg import SQUARE, Chart, Ticks, span_of
from monitor.display.text import clock
from monitor.report.analysis import Dynamics, Lack
from monitor.report.markup import paragraph, side_by_side, table
from monitor.report.summary import figure, intervals_used, measure
from monitor.report.variability import MEASURES, lacks
from sources.profiles import Profile


def variability(result: Variability, profile: Profile) -> str:
    unknown = lacks(result, profile)
    poincare = _missing("Poincaré plot", unknown.get("sd1_ms")) or _poincare(result)
    spectrum = _missing("spectrum", unknown.get("lf_ms2")) or _spectrum(result, profile)
    rows = [
        (each.name, measure(result, key), unknown[key].reason if key in unknown else each.meaning)
        for key, each in MEASURES.items()
    ]
    return (
        paragraph(
            f"Intervals: {intervals_used(result)}. Those beside an ectopic beat are left out, as "
            "are those whose timing suggests an early or a missed one. Nothing is measured across "
            "a gap. The values assume sinus rhythm, and most grow with the length of the record, "
            "so compare like with like."
        )
        + side_by_side(poincare, spectrum)
        + table(rows, style="measures")
    )


def _missing(chart: str, lack: Lack | None) -> str:
    return paragraph(f"The {chart} {lack.reason}.", "lack") if lack else ""


def _poincare(result: Variability) -> str:
    pairs, turn = result.pairs_ms, np.linspace(0, 2 * np.pi, 60)
    along, across = result.sd2_ms * np.cos(turn), result.sd1_ms * np.sin(turn)
    ellipse = pairs.mean() + np.array([along - across, along + across]) / np.sqrt(2)
    limits = span_of(pairs, ellipse, least=10)
    chart = Chart("Poincaré plot: next interval, ms", limits, limits, "interval, ms", size=SQUARE)
    chart.line(limits, limits, "grey dashed")
    chart.dots(pairs[:, 0], pairs[:, 1], "blue small pale")
    chart.line(ellipse[0], ellipse[1], "orange", "SD1 by SD2")
    return chart.svg()


def _spectrum(result: Variability, profile: Profile) -> str:
    hz, density, seconds = result.spectrum
    x = 0.0, 1.25 * profile.hf_hz[1]
    # Slower waves can dwarf the bands, so they may run off the top.
    top = 1.25 * max(density[(hz >= profile.lf_hz[0]) & (hz <= x[1])].max(), 0.01)
    label = f"frequency, Hz; from {clock(seconds + 0.5)} of the record"
    chart = Chart("Spectrum, ms²/Hz", x, (0, top), label, size=SQUARE)
    for name, band, colour in (("LF", profile.lf_hz, "orange"), ("HF", profile.hf_hz, "blue")):
        chart.boxes(band, None, f"band {colour}", f"{name} {band[0]:g}–{band[1]:g}")
    chart.line(hz[hz <= x[1]], np.minimum(density[hz <= x[1]], 2 * top))
    return chart.svg()


def digits(fit: BenfordFit) -> str:
    each = range(1, 10)
    top = 1.12 * max(*fit.shares, *BENFORD_SHARES)
    ticks = [(digit, str(digit)) for digit in each]
    chart = Chart("Share of intervals", (0.4, 9.6), (0, top), "leading digit", x_ticks=ticks)
    for digit, share in zip(each, fit.shares, strict=True):
        chart.box((digit - 0.36, digit + 0.36), (0, share), "blue")
    chart.line(each, BENFORD_SHARES, "orange")
    chart.dots(each, BENFORD_SHARES, "orange", "Benford's law")
    rows = [
        ("KS distance", figure(fit.ks, 3)),
        ("χ²", figure(fit.chi2, 3)),
        ("Mean digit", figure(fit.digit_mean)),
        ("Spread of digits", figure(fit.digit_sd)),
        ("Skewness of digits", figure(fit.digit_skewness)),
    ]
    return paragraph(
        "Intervals are scaled from their shortest to their longest, and sorted by first digit. In "
        "simulated tissue the bars come closer to Benford's law as a spiral wave breaks up. One "
        "long pause stretches the scale and moves every digit."
    ) + side_by_side(chart, table(rows, style="figures"))


def entropy(position: PlanePosition) -> str:
    logs, curve = np.log(position.lags), position.entropy
    ticks = _log_ticks(position.lags[0], position.lags[-1])
    chance = curve[0] + 0.5 * (logs - logs[0])
    growth = Chart(
        "S(l), nats", span_of(logs), span_of(curve, chance), "lag l, beats", x_ticks=ticks
    )
    growth.line(logs, chance, "grey dashed", "no memory")
    line = curve.mean() + position.delta * (logs - logs.mean())
    growth.line(logs, line, "orange", f"δ = {position.delta:.2f}")
    growth.dots(logs, curve, "blue")
    strips_ms = 1000 * position.strips_s
    y = span_of(position.memory, 0, least=0.1)
    memory = Chart("p(s)", span_of(strips_ms), y, "strip width s, ms")
    memory.line(strips_ms, position.memory, "blue")
    memory.dots(strips_ms, position.memory, "blue")
    if not np.isnan(position.memory).all():
        best = np.nanargmax(position.memory)
        memory.dots([strips_ms[best]], [position.memory[best]], "orange", f"π = {position.pi:.3f}")
    return paragraph(
        "A walker steps each time the interval moves to another strip. The slope δ is how fast its "
        "position grows uncertain: 0.5 means no memory, and more means long-range memory. p(s) is "
        "how well one wait between steps foretells the next, and π is its peak."
    ) + side_by_side(growth, memory)


def plane(position: PlanePosition) -> str:
    centre, turn = position.centre, np.linspace(0, 2 * np.pi, 60)
    across, up = centre.delta_sd * np.cos(turn), centre.pi_sd * np.sin(turn)
    x = span_of(centre.delta + 2.2 * across, position.delta)
    chart = Chart("π", x, span_of(centre.pi + 2.2 * up, position.pi), "δ")
    for spreads in (1, 2):
        chart.line(centre.delta + spreads * across, centre.pi + spreads * up, "grey dashed")
    chart.line([centre.delta, position.delta], [centre.pi, position.pi], "ink thin")
    chart.dots([centre.delta], [centre.pi], "grey large", "healthy centre")
    chart.dots([position.delta], [position.pi], "orange large", "this record")
    rows = [
        ("This record", figure(position.delta, 3), figure(position.pi, 3)),
        ("Healthy centre", figure(centre.delta, 3), figure(centre.pi, 3)),
        ("Healthy spread", figure(centre.delta_sd, 3), figure(centre.pi_sd, 3)),
        ("Distance", figure(position.distance, 3), ""),
    ]
    return paragraph(
        f"The centre is the mean of {centre.records} healthy adults (PhysioNet's nsr2db), for the "
        f"length of this record: {position.intervals:,} normal intervals. The rings are one and "
        "two standard deviations. Health and heart failure overlap widely here, so a position "
        "says little about one person."
    ) + side_by_side(chart, table(rows, ("", "δ", "π"), "figures"))


def portrait(boxes: BoxCount) -> str:
    picture = Chart("dV/dt, scaled", (0, 1), (0, 1), "V, scaled")
    picture.cells(boxes.occupied, "blue")
    levels, logs = np.arange(len(boxes.counts)), np.log2(boxes.counts)
    ticks = [(level, f"1/{2**level}") for level in levels.tolist()]
    fit = Chart("log₂ of occupied boxes", span_of(levels), span_of(logs), "box size", x_ticks=ticks)
    line = logs.mean() + boxes.dimension * (levels - levels.mean())
    fit.line(levels, line, "orange", f"D = {boxes.dimension:.3f}, R² = {boxes.r_squared:.4f}")
    fit.dots(levels, logs, "blue")
    return paragraph(
        "Each beat draws a loop of voltage against its slope; these are the boxes that the record "
        "visits. D runs from 1 for a thin line to 2 for a filled plane, as beats vary more. Noise, "
        "baseline wander and length also raise D, so compare like with like."
    ) + side_by_side(picture, fit)


def waves(shape: BeatShape, unit: str) -> str:
    times = shape.times_ms
    y = span_of(shape.signal, shape.fit, least=1.3 * float(np.ptp(shape.signal)))
    chart = Chart(unit or "Signal", (times[0], times[-1]), y, "ms from the beat")
    chart.line(times, shape.signal, "grey thick", "typical beat")
    chart.line(times, shape.fit, "orange", "fit")
    rows: dict[str, tuple[str, ...]] = dict.fromkeys(WAVE_NAMES, ("–",) * 5 + ("no wave",))
    for wave in shape.waves:
        height = float(np.interp(wave.peak_ms, times, shape.signal))
        chart.note(wave.peak_ms, height, wave.name, "above" if height > 0 else "below")
        numbers = [figure(wave.kappa), *(figure(n, 1) for n in wave[4:7])]
        rows[wave.name] = (
            *(numbers if wave.fits else "–" * 4),
            figure(wave.k_e),
            "fits" if wave.fits else "does not fit",
        )
    head = ("", f"κ, {unit or 'units'}·ms", "σ, ms", "β, ms", "Fc, Hz", "kE", "")
    return paragraph(
        "Each wave is fitted with one formula: κ is its area, σ its width and β the time from its "
        "onset to its centre. Its spectrum is Gaussian up to kE times the cut-off frequency Fc. A "
        f"wave does not fit if kE is under {MIN_K_E} or the error is over {MAX_MISFIT:.0%}."
    ) + side_by_side(chart, table([(name, *row) for name, row in rows.items()], head, "figures"))


def forecast(dynamics: Dynamics) -> str:
    curve, shares = dynamics.test.forecast, dynamics.neighbours.shares
    logs, y = np.log(curve.steps), span_of(curve.rho, curve.linear_rho, (0, 1))
    skill = Chart(
        "ρ(s)",
        span_of(logs),
        y,
        f"s, in {dynamics.step} ahead",
        x_ticks=_log_ticks(1, curve.steps[-1]),
    )
    skill.line(logs, curve.linear_rho, "grey dashed", "linear")
    skill.line(logs, curve.rho, "blue", "simplex")
    skill.dots(logs, curve.rho, "blue")
    counts = np.arange(1, len(shares) + 1)
    ticks = [(count, str(count)) for count in counts.tolist()]
    unfolding = Chart("False neighbours, %", span_of(counts), (-5, 105), "dimension", x_ticks=ticks)
    unfolding.line(counts, 100 * shares, "blue")
    unfolding.dots(counts, 100 * shares, "blue")
    rows = [
        ("Verdict", f"{dynamics.test.verdict}: {dynamics.test.reason}"),
        ("Lag by mutual information", figure(dynamics.information_lag, 0)),
        ("Lag by autocorrelation", figure(dynamics.autocorrelation_lag, 0)),
        ("Dimension", str(dynamics.neighbours.dimension or "none found")),
        ("Wolf's exponent", figure(dynamics.wolf.value, 3, "nats a beat")),
    ]
    return (
        paragraph(
            f"ρ is how well similar stretches of the past forecast the {dynamics.quantity}. A "
            "cycle stays high, noise stays near 0, and chaos starts high and then falls. Noise "
            "also has a positive Lyapunov exponent, so that alone does not show chaos. In a "
            "series of beats chaos must beat the linear forecast too, and if it has many degrees "
            "of freedom it looks like noise."
        )
        + side_by_side(skill, unfolding)
        + table(rows)
    )


def _log_ticks(low: float, high: float) -> Ticks:
    steps = (1, 2, 5) if high < 1000 * low else (1,)
    values = (step * 10**power for power in range(8) for step in steps)
    return [(np.log(value), str(value)) for value in values if low <= value <= high]
