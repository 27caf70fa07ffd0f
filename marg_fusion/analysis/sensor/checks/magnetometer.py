"""The magnetometer's unit, axes, delay, calibration and surroundings."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from marg_fusion.analysis.sensor.checks.verdict import Check
from marg_fusion.analysis.sensor.field_pairs import FieldPairs
from marg_fusion.analysis.sensor.gyro_iron import fit_with_gyro
from marg_fusion.analysis.sensor.iron import fit_circle, fit_sphere
from marg_fusion.analysis.sensor.readings import Readings, Unsupported
from marg_fusion.analysis.sensor.sample_times import block_means
from marg_fusion.analysis.sensor.screening import screen
from marg_fusion.analysis.sensor.turning import Pieces
from marg_fusion.filters.kalman.heading.field import LONGEST_DELAY_S
from marg_fusion.pipeline.monitors.field_axes import ORDERS
from marg_fusion.rotation import Array

EARTH_FIELD_T = (20e-6, 70e-6)
MAG_UNITS = {
    "millitesla": 1e-3,
    "gauss": 1e-4,
    "microtesla": 1e-6,
    "milligauss": 1e-7,
    "nanotesla": 1e-9,
}
LEAST_TURN_RAD = 0.04  # Between the readings of a pair, RMS.
WORST_MISFIT = 0.6  # Above it the field does not follow the gyro at all.
LEAST_DIP_DEG = 8.0  # Nearer the magnetic equator, the dip's sign proves nothing.
HARMLESS_DELAY_S = 0.025
TURNING_RATE = 0.1  # rad/s
HARMLESS_IRON = 0.03  # Share of the field.
HARMLESS_SPREAD = 0.06  # Share by which the field's size varies, either way.
HARMLESS_RESIDUAL = {fit_sphere: 0.03, fit_circle: 0.06}  # RMS share that a fit would remove.
GRAVE_SPREAD = 0.15  # Beyond these, the field is unfit for use, whatever the cause.
GRAVE_IRON = 0.15
DISTURBED_SIZE = 0.15
DISTURBED_SHARE = 0.01  # Of the time.
DELAY_CURE = "kalman"

_NEGATED = "the accelerometer is negated, as on iOS, and accel_axes must be -x,-y,-z"
_TURN_IT = "Record while turning the sensor about all three axes."
_TOO_LITTLE = f"The sensor turned too little to tell. {_TURN_IT}"


@dataclass(frozen=True)
class Agreement:
    """How the field's turning compares with the gyro's."""

    turn_rad: float  # RMS, between the readings of a pair.
    misfit: float  # Share of the field's change that the best axis order leaves unexplained.
    orders: Array  # (K, 3, 3) those that fit alike; the present order first, if it is one.
    is_wrong: bool  # The pipeline rules out the present order.
    delay_s: float
    shows_delay: bool
    dip_deg: float  # Under the first order; positive is down.
    strength: float  # Of the field, without the hard iron.
    hard_iron: float  # Across the field, as a share of it; zero unless it clearly betters the fit.


def compare_with_gyro(readings: Readings, pieces: Pieces | None) -> Agreement | None:
    """None if the sensor turned too little."""
    if pieces is None or not (pairs := FieldPairs(readings, pieces)).is_usable:
        return None
    attitudes = pieces.attitudes()
    moves = pairs.turns(attitudes, 0.0) - np.eye(3)
    turn_rad = _rms(moves.reshape(-1, 9)) / np.sqrt(2)
    if turn_rad < LEAST_TURN_RAD:
        return None
    delay_s = pairs.find_delay(attitudes)
    comparison = pairs.compare(attitudes, delay_s)
    misfits, offsets = comparison.fit(ORDERS)
    # The pipeline says which orders are ruled out; these finer pairs only narrow the rest down.
    left = np.array(
        screen(readings, delay_s if abs(delay_s) > HARMLESS_DELAY_S else 0.0).mag_orders
    )
    tied = left[(misfits[left] ** 2 < 1.5 * misfits[left].min() ** 2 + 0.03**2) | (left == 0)]
    order, misfit, offset = ORDERS[tied[0]], float(misfits[tied[0]]), offsets[tied[0]]
    field = pairs.before @ order.T - offset
    sizes = np.linalg.norm(field, axis=1)
    sine = -np.median(np.sum(field * pairs.up(attitudes, delay_s), axis=1) / sizes)
    strength = float(np.median(sizes))
    has_iron = comparison.fit(order, with_offset=False)[0] > 1.5 * misfit
    # In small turns, a gyro's scale error passes for an offset along the field, which moves no
    # heading. In large ones a true offset along it shows in the field's size. Nor can the part
    # along a lone axis of turning be believed.
    across = min(_rms(np.cross(offset, field / sizes[:, None])), _rms(moves @ offset) / turn_rad)
    nearby = (pairs.compare(attitudes, delay_s + step).fit(order)[0] for step in (-0.05, 0.05))
    return Agreement(
        turn_rad,
        misfit,
        ORDERS[tied],
        0 not in left,
        delay_s,
        bool(min(nearby) > 1.02 * misfit),
        float(np.degrees(np.arcsin(np.clip(sine, -1.0, 1.0)))),
        strength,
        across / strength if has_iron else 0.0,
    )


def _rms(rows: Array) -> float:
    return float(np.sqrt(np.mean(np.sum(rows**2, axis=1))))


def check_axes(readings: Readings, agreement: Agreement | None, north: bool | None) -> Check:
    """`north` tells the side of the magnetic equator, if it is known."""
    if agreement is None:
        if "mag_axes" in screen(readings).findings:
            message = f"The magnetometer's axes disagree with the gyro's. {_TURN_IT}"
            return Check("mag_axes", "problem", message)
        return Check("mag_axes", "unknown", _TOO_LITTLE)
    if agreement.misfit > WORST_MISFIT and not agreement.is_wrong:
        message = (
            "The field follows the gyro too poorly to tell: it is uneven or disturbed, the sensor "
            "turned too little, or the two are not one rigid sensor. Record again away from steel, "
            "magnets and motors, turning it about all three axes."
        )
        return Check("mag_axes", "unknown", message)
    order, dip_deg = agreement.orders[0], agreement.dip_deg
    is_present = bool(np.all(order == np.eye(3)))

    def name(order: Array) -> str:
        return str(readings.reordered("mag", order)["mag_axes"])

    if len(agreement.orders) > 1:
        figures = {"candidates": [name(sign * o) for o in agreement.orders for sign in (1, -1)]}
        if is_present:
            message = f"The present order is not ruled out, but nor are others. {_TURN_IT}"
            return Check("mag_axes", "unknown", message, figures)
        message = (
            "The magnetometer's axes disagree with the gyro's, and this motion leaves mag_axes "
            f"open between {' / '.join(figures['candidates'])}. {_TURN_IT}"
        )
        return Check("mag_axes", "problem", message, figures)

    # An order and its opposite turn alike. The dip decides: the field points down in the north.
    is_decided = abs(dip_deg) > LEAST_DIP_DEG
    if is_decided and (dip_deg > 0) == (north is False) and not (is_present and north is None):
        order, dip_deg, is_present = -order, -dip_deg, False
        # The dip is measured from gravity, so a negated accelerometer turns it over too.
        if np.all(order == -np.eye(3)) and np.median(readings.accel[:, 2]) < 0.0:
            message = (
                f"The field dips the wrong way, and the sensor seems upside down. If it is not, "
                f"{_NEGATED}. If it is, set mag_axes to {name(order)}."
            )
            return Check("mag_axes", "problem", message, {"candidates": [name(order)]})
    pointing = f"points {abs(dip_deg):.0f}° {'down' if dip_deg > 0 else 'up'}"
    opposite = name(-order)
    if not is_decided:
        doubt = f" The field is so level that {opposite} fits too; check north with a compass."
    elif north is not None or (is_present and dip_deg > 0):
        doubt = ""
    elif is_present:
        doubt = (
            f" That is right only south of the magnetic equator; north of it, either mag_axes must "
            f"be {opposite}, or else {_NEGATED}. Say which side with --hemisphere."
        )
    else:
        doubt = f" South of the magnetic equator, use {opposite} instead (--hemisphere south)."
    found = {"dip_deg": dip_deg, "candidates": [name(order), *[opposite] * bool(doubt)]}
    if is_present:
        message = f"They agree with the gyro's, and the field {pointing}.{doubt}"
        return Check("mag_axes", "note" if doubt else "ok", message, found)
    message = (
        f"The magnetometer's axes disagree with the gyro's, so heading is wrong. Set mag_axes to "
        f"{name(order)}; the field then {pointing}.{doubt}"
    )
    return Check("mag_axes", "problem", message, found, readings.reordered("mag", order))


def check_delay(readings: Readings, agreement: Agreement | None) -> Check:
    if agreement is None or agreement.misfit > WORST_MISFIT or not agreement.shows_delay:
        return Check("mag_delay", "unknown", "To tell, turn the sensor briskly to and fro.")
    delay_s, figures = agreement.delay_s, {"delay_s": agreement.delay_s}
    lag = f"It {'lags' if delay_s >= 0 else 'leads'} the gyro by {abs(delay_s) * 1e3:.0f} ms."
    if abs(delay_s) < HARMLESS_DELAY_S:
        return Check("mag_delay", "ok", lag, figures)
    lag += f" That puts the field {np.degrees(abs(delay_s)):.1f}° off for each rad/s of turning."
    if abs(delay_s) > LONGEST_DELAY_S:
        cure = "No filter makes up for that; check the drivers' stamps, queues and filtering."
        return Check("mag_delay", "problem", f"{lag} {cure}", figures)
    cure = f"The {DELAY_CURE} filter estimates the delay itself"
    if readings.values["filter"] == DELAY_CURE:
        return Check("mag_delay", "note", f"{lag} {cure}, and is in use.", figures)
    return Check("mag_delay", "problem", f"{lag} {cure}; use it.", figures, {"filter": DELAY_CURE})


def check_calibration(readings: Readings, agreement: Agreement | None) -> Check:
    if agreement is None:
        strength = float(np.median(_sizes(readings)))
        if _is_tesla(strength) and not 0.8 * EARTH_FIELD_T[0] < strength < 1.2 * EARTH_FIELD_T[1]:
            message = (
                f"The field reads {strength * 1e6:.0f} µT, and the Earth's is 22 to 67: the "
                f"magnetometer needs calibration, or lies near a magnet. {_TURN_IT}"
            )
            return Check("mag_calibration", "problem", message)
        return Check("mag_calibration", "unknown", _TOO_LITTLE)
    low, usual, high = np.percentile(_sizes(readings, TURNING_RATE), [5, 50, 95])
    spread = float((high - low) / usual / 2)
    figures = {"size_spread": spread, "hard_iron": agreement.hard_iron}
    varies = f"The field's size varies by ±{spread:.0%} as the sensor turns"
    if agreement.hard_iron >= HARMLESS_IRON:
        varies += f", and hard iron bends it by {np.degrees(np.arctan(agreement.hard_iron)):.0f}°"
    for fit_iron in (fit_sphere, fit_circle):
        try:
            fit = fit_iron(readings)
        except Unsupported:
            continue
        cured = fit.residual_before**2 - fit.residual_after**2
        if cured < HARMLESS_RESIDUAL[fit_iron] ** 2:
            return Check("mag_calibration", "ok", f"{varies}; a fit gains little.", figures)
        message = (
            f"{varies}: the magnetometer needs calibration. Set mag_offset and mag_soft_iron, "
            f"which cut the residual from {fit.residual_before:.1%} to {fit.residual_after:.1%}"
            + (" and hold while the sensor stays level." if fit_iron is fit_circle else ".")
        )
        changes = fit.changes
        with suppress(Unsupported):  # A sphere looks the same however it is turned.
            if fit_iron is fit_sphere:
                changes = changes | fit_with_gyro(readings.changed(changes)).changes
        return Check("mag_calibration", "problem", message, figures, changes)
    if spread < HARMLESS_SPREAD and agreement.hard_iron < HARMLESS_IRON:
        return Check("mag_calibration", "ok", f"{varies}.", figures)
    if not agreement.hard_iron and check_surroundings(readings).status == "problem":
        return Check("mag_calibration", "unknown", "The field is too disturbed to tell.", figures)
    message = (
        f"{varies}: the magnetometer needs calibration, or the field was disturbed. This recording "
        "supports no fit; make one for `marg-fusion calibrate`, in all attitudes, away from steel."
    )
    # In small turns, an uneven field passes for iron.
    has_iron = (
        agreement.hard_iron > GRAVE_IRON and agreement.turn_rad > 0.3 and agreement.misfit < 0.3
    )
    is_grave = has_iron or spread > GRAVE_SPREAD
    return Check("mag_calibration", "problem" if is_grave else "unknown", message, figures)


def check_surroundings(readings: Readings) -> Check:
    sizes = _sizes(readings)
    share = float(np.mean(np.abs(sizes / np.median(sizes) - 1) > DISTURBED_SIZE))
    figures = {"disturbed_share": share}
    if share < DISTURBED_SHARE:
        return Check("mag_disturbance", "ok", "The field keeps its size.", figures)
    message = (
        f"The field is over {DISTURBED_SIZE:.0%} off its usual size {share:.0%} of the time. Keep "
        "the sensor away from magnets, motors and steel, or set use_mag to false."
    )
    return Check("mag_disturbance", "problem", message, figures)


def check_unit(readings: Readings, agreement: Agreement | None, is_calibrated: bool) -> Check:
    strength = float(np.median(_sizes(readings)))
    if not is_calibrated and agreement and agreement.hard_iron:
        strength = agreement.strength
    figures = {"strength": strength}
    if _is_tesla(strength):
        return Check("mag_unit", "ok", f"tesla; the field is {strength * 1e6:.0f} µT", figures)
    harmless = "Orientation does not depend on it"
    for unit, factor in MAG_UNITS.items():
        if EARTH_FIELD_T[0] < strength * factor < EARTH_FIELD_T[1]:
            message = (
                f"The field reads {strength:.3g}: the magnetometer is in {unit}, not tesla. "
                f"{harmless}, but ROS expects tesla. Set mag_scale."
            )
            changes = readings.times("mag", factor)
            return Check("mag_unit", "problem", message, figures | {"unit": unit}, changes)
    message = f"The field reads {strength:.3g}, in a unit of its own. {harmless}."
    return Check("mag_unit", "note", message, figures)


def _is_tesla(strength: float) -> bool:
    """Within wide bounds, since iron may add to it."""
    return EARTH_FIELD_T[0] / 4 < strength < EARTH_FIELD_T[1] * 10


def _sizes(readings: Readings, least_rate: float = 0.0) -> Array:
    """The field's size over each quarter second; only those that turn so fast, if any do."""
    t, field = readings.field
    edges = np.arange(t[0], t[-1] + 0.5, 0.25)
    sizes = block_means(t, np.linalg.norm(field, axis=1, keepdims=True), edges)[:, 0]
    rates = np.linalg.norm(block_means(readings.time.t, readings.gyro, edges), axis=1)
    chosen = np.isfinite(sizes) & (rates >= least_rate)
    return sizes[chosen if chosen.any() else np.isfinite(sizes)]
