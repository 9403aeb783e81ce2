"""Turns a scenario into windows, through the windower as the daemon would."""

from collections.abc import Iterable
from pathlib import Path

from fusiond.config.reader import parse_site
from fusiond.config.site import Area
from fusiond.tracking.scoring import TruePlace
from fusiond.windows.samples import Sample
from fusiond.windows.window import Window
from fusiond.windows.windower import Windower
from sensor_sim import Fleet, Step, Truth
from sensor_sim.scenario_file import ScenarioSource

START_S = 1_800_000_000.0


def area_of(site_text: str) -> Area:
    (area,) = parse_site(site_text, Path("site.toml")).areas.values()
    return area


def windowed(
    scenario: ScenarioSource, seed: int, windows: int
) -> tuple[Area, list[tuple[Window, Step]]]:
    fleet = Fleet(scenario, seed=seed, start_s=START_S)
    area = area_of(fleet.site_text())
    windower, run = Windower(area), []
    for step in map(fleet.step, range(windows)):
        for each in step.readings:
            sample = Sample(
                each.sensor,
                each.rss_dbm,
                each.time_s,
                each.transmitter,
                each.x_y,
                floor_dbm=step.floors_dbm.get(each[:2]),
                bearing_deg=step.bearings_deg.get(each[:2]),
                channel=each.channel,
            )
            windower.add(sample, each.time_s)
        run.append((windower.close(step.end_s)[-1].window(), step))
    return area, run


def true_places(step: Step, truth: Iterable[Truth]) -> list[TruePlace]:
    return [TruePlace(*each[1:4], z_m=step.heights_m.get(each[:2])) for each in truth]


def simulate(
    scenario: ScenarioSource, seed: int, windows: int
) -> tuple[Area, list[tuple[Window, list[TruePlace]]]]:
    """Each window, with what is on the air at its middle."""
    area, run = windowed(scenario, seed, windows)
    return area, [(window, true_places(step, step.truth)) for window, step in run]
