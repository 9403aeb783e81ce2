"""Locates a signature from links of any kind, together with the sensors that did not hear it."""

import math
from dataclasses import replace

import numpy as np

from fusiond.config.site import Bounds
from fusiond.estimator.links import solving
from fusiond.estimator.links.joint import Floors
from fusiond.estimator.links.layout import Layout, lay_out
from fusiond.estimator.links.problem import (
    ABOVE,
    BELOW,
    EXACT,
    Channel,
    Links,
    PowerPrior,
    given_log_shadowing,
)
from fusiond.estimator.problem import Floats, Normal
from fusiond.knowledge.extent import diagonal_m
from fusiond.knowledge.site import SiteKnowledge
from fusiond.tracking.locate.fix import Scene
from fusiond.tracking.locate.question import Answer, Question
from fusiond.tracking.separate.receivers import Indices

Rows = Indices | slice

_MOST_SILENT = 200  # the nearest
_MOST_LAYOUTS = 32
_FLOOR_SPREAD_DB, _FLOOR_JITTER_DB = 3.0, 1.5  # of floors that are not known, and of one of them
_LASTING_SHARE, _LEAST_TRUST = 0.5, 0.5
_BESIDE_MAPS_DB = 2.0  # the σ of what neither the maps nor a sensor's own variance hold


class LinkLocator:
    averages = True

    def __init__(self, site: SiteKnowledge) -> None:
        self._site = site
        self._layouts: dict[tuple[object, ...], Layout] = {}

    def warm_up(self) -> None:
        solving.warm_up()

    def links_of(self, question: Question) -> Links:
        """As they would be of one transmitter."""
        return solving.above_floors(*self._pose(question)[:2])

    def _pose(self, question: Question) -> tuple[Links, Floors, tuple[str, ...], Rows]:
        """With the sensor of each row, and the rows of those that the question has."""
        hearing, silent = question.hearing, self._silent(question)
        sensors, size = (*question.sensors, *silent), len(question.sensors)
        # In order of name, the names of one area have the same layout whoever has heard them.
        by_row = tuple(sorted(sensors))
        order: Rows = slice(len(sensors))
        own: Rows = slice(size)
        if by_row != sensors:
            order = np.array(sorted(range(len(sensors)), key=sensors.__getitem__))
            own = np.argsort(order)[:size]
        links, gains_db = self._links(question, silent, by_row, order)
        floors = Floors(np.array([-math.inf] * len(sensors)), np.zeros(len(sensors)))
        unknown = np.isnan(hearing.against_dbm)
        if not all((absent := unknown & question.clear).tolist()):
            floors.levels_dbm[own] = np.where(
                absent, -math.inf, hearing.against_dbm - gains_db[own]
            )
            unknown_db = _FLOOR_SPREAD_DB if len(set(question.sensors)) > 1 else _FLOOR_JITTER_DB
            floors.noise_db[own] = np.where(unknown & ~absent, unknown_db, hearing.against_noise_db)
        return links, floors, by_row, own

    def locate(self, question: Question, last: Scene | None) -> Answer:
        site, (links, floors, by_row, own) = self._site, self._pose(question)
        previous = last.as_estimate() if last and last.fixes else None
        if question.packets:
            solved = solving.locate_one(solving.above_floors(links, floors), previous)
        else:
            counting = question.counts, question.log_count_prior, previous, question.thorough
            solved = solving.locate_summed(links, floors, *counting)
        residuals_db = solved.estimate.residuals_db[own]
        evidence = solved.estimate.log_evidence
        if question.correlations_m is None:  # then the separator knows floors better
            evidence = {count: nats for count, nats in evidence.items() if count}
        flat = len(site.storeys.floors_m) == 1 and not site.area.storeys
        scale = 1.0 if site.maps else site.tuning.ellipse_scale
        estimate = replace(
            solved.estimate,
            residuals_db=residuals_db,
            log_evidence=evidence,
            covariances=scale**2 * solved.estimate.covariances,
            heights_m=None if flat else solved.estimate.heights_m,
        )
        return Answer(
            estimate, Scene.from_estimate(estimate), solved.shares[own], solved.single, by_row
        )

    def _silent(self, question: Question) -> dict[str, list[float]]:
        """The places of the sensors that could have heard it, and did not."""
        if not question.silence:
            return {}
        site, heard = self._site, set(question.sensors)
        listeners, places_m = site.learned.listening.listeners, dict(site.listed_places_m)
        for name, listener in listeners.items():
            if listener.heard_s is not None and (site.area.accept_unlisted or name in places_m):
                if listener.place_m is None:
                    places_m.pop(name, None)
                else:
                    places_m.setdefault(name, listener.place_m)
        silent = {name: place_m for name, place_m in places_m.items() if name not in heard}
        if len(silent) > _MOST_SILENT:
            loudest_m = question.positions_m[question.hearing.rss_dbm.argmax()].tolist()
            nearest = sorted(silent, key=lambda name: (math.dist(silent[name], loudest_m), name))
            return {name: silent[name] for name in nearest[:_MOST_SILENT]}
        return silent

    def _links(
        self,
        question: Question,
        silent: dict[str, list[float]],
        sensors: tuple[str, ...],
        order: Rows,
    ) -> tuple[Links, Floats]:
        """With the gains that were taken off."""
        site, area, hearing = self._site, self._site.area, question.hearing
        size, names = len(question.sensors), (*question.sensors, *silent)
        specs = site.specs(sensors, question.time_s)
        # Rows: the level, its side, the chance of listening, the noise, the learned gain.
        table = np.zeros((5, len(names)))
        table[0, :size], table[3, :size] = hearing.rss_dbm, hearing.noise_db
        table[1, :size] = [EXACT if each else BELOW for each in question.trusted.tolist()]
        table[2, :size] = question.trusted
        table[4, :size] = question.gains_db
        positions_m = question.positions_m
        if silent:
            weakest_dbm = float(hearing.rss_dbm[question.trusted].min())
            table[[0, 2], size:] = site.learned.listening.silence(
                names[size:], question.time_s, weakest_dbm
            )
            table[1, size:] = BELOW
            table[2, size:] *= question.silence
            table[4, size:] = site.learned.gains.gains_db(names[size:], question.own.residuals)
            positions_m = np.vstack([positions_m, list(silent.values())])
        levels_dbm, sides, listening, noise_db, gains_db = table[:, order]
        if site.sensors.may_saturate:
            sides[(sides == EXACT) & (levels_dbm >= specs.ceilings_dbm)] = ABOVE
        # Gains that were learned from fixes have taken up the part of their errors that lasts.
        lasting_db2 = _LASTING_SHARE * float(question.gains_db @ question.gains_db) / size
        trust = 1 / (1 + lasting_db2 / max(math.exp(2 * question.log_shadowing.mean), 1.0))
        gains_db += specs.gains_db
        layout = self._layout(sensors, positions_m[order], order, question)
        layers = None
        if blur_m := site.maps.grid.cell_m if site.maps else site.spots and site.spots.blur_m:
            surveyed_m = np.column_stack([specs.surveyed_x_m, specs.surveyed_y_m])
            moved_m = np.hypot(*(layout.positions_m[:, :2] - surveyed_m).T)
            layers = (specs.layers * (moved_m < blur_m)).astype(np.intp)
        if site.maps:
            noise_db = np.sqrt(noise_db**2 + specs.variances_db2)
        links = Links(
            layout,
            levels_dbm - gains_db,
            sides,
            listening,
            noise_db,
            question.bounds_m,
            self._channel(question),
            area.alpha,
            area.attenuation_db_per_km,
            power=self._power(question),
            maps=site.maps,
            spots=site.spots,
            layers=layers,
            trust=max(trust, _LEAST_TRUST),
        )
        return links, gains_db

    def _layout(
        self, sensors: tuple[str, ...], positions_m: Floats, order: Rows, question: Question
    ) -> Layout:
        if question.correlations_m is not None:
            rest = len(sensors) - len(question.sensors)
            assert question.bearings_deg is not None
            bearings_deg = np.append(question.bearings_deg, [math.nan] * rest)[order]
            correlations_m = np.append(question.correlations_m, [0.0] * rest)[order]
            return self._lay_out(
                sensors, positions_m, question.bounds_m, bearings_deg, correlations_m
            )
        key = sensors, positions_m.tobytes(), question.bounds_m
        if (layout := self._layouts.get(key)) is None:
            if len(self._layouts) >= _MOST_LAYOUTS:
                self._layouts.clear()
            layout = self._layouts[key] = self._lay_out(sensors, positions_m, question.bounds_m)
        return layout

    def _lay_out(
        self,
        sensors: tuple[str, ...],
        positions_m: Floats,
        bounds_m: Bounds,
        bearings_deg: Floats | None = None,
        correlations_m: Floats | None = None,
    ) -> Layout:
        antennas = self._site.antennas(sensors, bearings_deg)
        return lay_out(
            positions_m, antennas, self._site.storeys, diagonal_m(bounds_m), correlations_m
        )

    def _channel(self, question: Question) -> Channel:
        site, log_shadowing = self._site, question.log_shadowing
        if site.maps:
            log_shadowing = Normal(math.log(_BESIDE_MAPS_DB), 0.5)
        elif site.area.shadowing_db is not None:
            log_shadowing = given_log_shadowing(site.area.shadowing_db)
        structure = site.structure(question.time_s, question.own)
        return Channel(question.alpha, question.attenuation_db_per_km, log_shadowing, *structure)

    def _power(self, question: Question) -> PowerPrior | None:
        site = self._site
        if given_dbm := site.area.power_dbm:
            return PowerPrior.within(given_dbm)
        if question.power_dbm is None:
            return None
        powers = site.learned.powers
        if (level_dbm := powers.level(question.power_name)) and powers.usual_distance_m:
            return PowerPrior(level_dbm, powers.usual_distance_m)
        # A survey's level at 1 m says little of that at the sensors, unless α is held to its own.
        return PowerPrior(question.power_dbm) if site.maps else None
