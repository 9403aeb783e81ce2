"""A layout's plan, in words."""

import math

import numpy as np

from fusiond.config.site import Area
from fusiond.estimator import planning
from fusiond.estimator.planning import Addition, Plan
from fusiond.estimator.posing import most_transmitters
from fusiond.formats.plan_plot import Panel

RELIABLE = 0.8  # of single windows with the right count
MAP_CELLS = 60  # along the longer side


def print_plan(area: Area, plan: Plan, additions: int) -> Panel:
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
        what = "masts" if plan.masts else "sensors"
        print(f"  Where to add {what}, and the mean error after each (now {_metres(mean_m)}):")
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
    trials = min(max(10_000 // len(plan.problem.positions_m), 20), 50 if plan.masts else 200)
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
