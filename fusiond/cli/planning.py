"""The work of `fusiond plan`: from an area to its plan, and the plan in words."""

import argparse
import math

import numpy as np

from fusiond.cli.warnings import warn
from fusiond.config.reader import load_site, select_areas
from fusiond.config.site import Area
from fusiond.errors import InputError
from fusiond.estimator import checks, planning
from fusiond.estimator.model import Truth
from fusiond.estimator.planning import Addition, Plan
from fusiond.estimator.problem import Bounds, Floats, Problem
from fusiond.estimator.scene import most_transmitters
from fusiond.formats.plan_plot import Panel, draw_plans
from fusiond.formats.plot import Plot

USUAL_ALPHA, USUAL_SHADOWING_DB = 3.0, 6.0
RELIABLE = 0.8  # of single windows with the right count
MOST_ADDITIONS = 50
MAP_CELLS = 60  # along the longer side


def plan_site(arguments: argparse.Namespace) -> None:
    if not 0 <= arguments.add <= MOST_ADDITIONS:
        raise InputError(f"--add must be from 0 to {MOST_ADDITIONS}, not {arguments.add}")
    site = load_site(arguments.site)
    warn(*site.warnings)
    areas = select_areas(site, arguments.area)
    Plot(arguments.plot, areas)  # refuses a bad path or too many areas, before the work
    plans = [(area, plan_of(area, arguments)) for area in areas.values() if _is_plannable(area)]
    if not plans:
        raise InputError(f"{arguments.site}: no area has a layout to plan")
    draw_plans(arguments.plot, [_report(area, plan, arguments.add) for area, plan in plans])
    print(f"Wrote {arguments.plot}")


def _is_plannable(area: Area) -> bool:
    places = {(sensor.x_m, sensor.y_m) for sensor in area.sensors.values()}
    if len(places) < (1 if area.bounds else 2):
        warn(f"area {area.name} is left out: it needs sensors in two places, or one and bounds")
        return False
    return True


def plan_of(area: Area, arguments: argparse.Namespace) -> Plan:
    alpha = min(max(USUAL_ALPHA, area.alpha[0]), area.alpha[1])
    alphas, powers_dbm = area.alpha, area.power_dbm
    if arguments.alpha is not None:
        alpha, _ = checks.value_range("--alpha", arguments.alpha, 0, 20)
        alphas = _holding(alphas, alpha)
    shadowing_db = USUAL_SHADOWING_DB if area.shadowing_db is None else area.shadowing_db
    if arguments.shadowing_db is not None:
        shadowing_db, _ = checks.value_range("--shadowing-db", arguments.shadowing_db, 0, 30)
    power_dbm = None if powers_dbm is None else sum(powers_dbm) / 2
    if arguments.power_dbm is not None:
        power_dbm, _ = checks.value_range("--power-dbm", arguments.power_dbm, -1000, 200)
        powers_dbm = powers_dbm and _holding(powers_dbm, power_dbm)

    sensors = area.sensors.values()
    positions_m = np.array([(s.x_m, s.y_m, s.z_m - area.transmitter_z_m) for s in sensors], float)
    problem = Problem(
        positions_m,
        np.zeros(len(positions_m)),
        (max(area.transmitters[0], 1), max(area.transmitters[1], 1)),
        powers_dbm,
        alphas,
        area.attenuation_db_per_km,
        shadowing_db,
        None if power_dbm is None else _floors_dbm(area),  # a floor means nothing without a power
        area.bounds,
    )
    channel = Truth(
        np.zeros((1, 2)),
        np.array([power_dbm or 0.0]),
        alpha,
        area.attenuation_db_per_km[0],
        shadowing_db,
    )
    return Plan(problem, channel, area.bounds or _box_m(positions_m))


def _holding(limits: tuple[float, float], value: float) -> tuple[float, float]:
    """The range, moved as little as it takes to hold the value."""
    shift = value - min(max(value, limits[0]), limits[1])
    return limits[0] + shift, limits[1] + shift


def _floors_dbm(area: Area) -> Floats | None:
    floors_dbm = []
    for sensor in area.sensors.values():
        read_dbm = (
            area.noise_floor_dbm if sensor.noise_floor_dbm is None else sensor.noise_floor_dbm
        )
        floors_dbm.append(-math.inf if read_dbm is None else read_dbm - sensor.gain_db)
    return np.array(floors_dbm) if max(floors_dbm) > -math.inf else None


def _box_m(positions_m: Floats) -> Bounds:
    low, high = positions_m[:, :2].min(axis=0), positions_m[:, :2].max(axis=0)
    extra = np.maximum((high - low).max() / 2 - (high - low), 0) / 2  # room beside a line
    x0, y0, x1, y1 = np.r_[low - extra, high + extra].tolist()
    return x0, y0, x1, y1


def _report(area: Area, plan: Plan, additions: int) -> Panel:
    (x0, y0, x1, y1), channel = plan.region_m, plan.channel
    print(f"area {area.name}: {len(area.sensors)} sensors, {x1 - x0:.0f} by {y1 - y0:.0f} m")
    heard = "every sensor hears every transmitter"
    if plan.problem.noise_floor_dbm is not None:
        heard = f"{channel.powers_dbm[0]:g} dBm at 1 m against the noise floors"
    print(
        f"  Assumed: alpha {channel.alpha:g}, {channel.attenuation_db_per_km:g} dB/km, "
        f"{channel.shadowing_db:g} dB of shadowing, {heard}."
    )
    errors_m = planning.predicted_errors_m(plan, planning.cell_centres(plan.region_m, MAP_CELLS))
    half_m, most_m = map(_metres, np.quantile(errors_m, [0.5, 0.9]))
    print(f"  Median error of a transmitter: under {half_m} in half the area, {most_m} in 90%.")
    _report_counting(plan)
    mean_m, added = planning.suggest_sensors(plan, additions)
    if added:
        print(f"  Where to add sensors, and the mean error after each (now {_metres(mean_m)}):")
    for number, addition in enumerate(added, start=1):
        place = _as_in_site_file(area, addition)
        print(f"    {number}. {{ {place} }}  {_metres(addition.mean_error_m)}")
    print(flush=True)
    return Panel(area, plan.region_m, errors_m, [addition.place_m for addition in added])


def _report_counting(plan: Plan) -> None:
    fewest, most = plan.problem.transmitters
    possible = most_transmitters(plan.problem, len(plan.problem.positions_m))
    if possible < fewest:
        print(f"  The sensors are too few to fix {_transmitters(fewest)} from a single window.")
        return
    trials = min(max(10_000 // len(plan.problem.positions_m), 20), 200)
    print(f"  In {trials} simulated windows each:\n    transmitters  count right  median error")
    told_apart = 0
    for count in range(fewest, min(most, possible) + 1):
        _, right, error_m = planning.simulate_counting(plan, count, trials)
        print(f"    {count:12d}  {right:11.0%}  {_metres(error_m):>12}", flush=True)
        if right < RELIABLE:
            break
        told_apart = count
    if told_apart:
        limit = " (the site file's limit)" if told_apart == most else ""
        print(f"  It can tell apart up to {_transmitters(told_apart)}{limit}.")
    else:
        print("  It cannot count reliably from a single window.")


def _transmitters(count: int) -> str:
    return f"{count} transmitter{'s' * (count != 1)}"


def _metres(length_m: float) -> str:
    if length_m == math.inf:
        return "-"
    return f"{length_m:.0f} m" if length_m >= 10 else f"{length_m:.2g} m"


def _as_in_site_file(area: Area, addition: Addition) -> str:
    x_m, y_m = addition.place_m.tolist()
    in_metres = f"x = {x_m:.1f}, y = {y_m:.1f}"
    if area.origin is None:
        return in_metres
    lat, lon = area.origin.to_lat_lon(x_m, y_m)
    return f"{in_metres} }} or {{ lat = {lat:.6f}, lon = {lon:.6f}"
