"""All that an area reads before it runs. This is slow, and happens off the event loop."""

from typing import NamedTuple

import structlog

from fusiond.service.areas.setup import AreaSetup
from fusiond.service.storage.history import Historian
from fusiond.service.storage.state import StateKeeper
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.logbook import Logbook

log = structlog.get_logger()


class Start(NamedTuple):
    setup: AreaSetup
    solver: AreaSolver
    keeper: StateKeeper
    logbook: Logbook
    next_id: int  # no id from here on has been published
    end_s: float  # of the last window that is known to have been published


def prepare(setup: AreaSetup, keeper: StateKeeper, historian: Historian) -> Start:
    solver = _restored(setup, keeper) or AreaSolver(setup.area, setup.calibration)
    solver.warm_up()
    logbook = historian.logbook(setup.area)
    logbook.next_id = max(logbook.next_id, solver.next_id)
    next_id = max(logbook.next_id, keeper.unused_id)
    end_s = max([keeper.end_s, *(each.end_s for each in logbook.on_air.values())])
    return Start(setup, solver, keeper, logbook, next_id, end_s)


def _restored(setup: AreaSetup, keeper: StateKeeper) -> AreaSolver | None:
    if (saved := keeper.load()) is None:
        return None
    solver, name = AreaSolver(setup.area, setup.calibration), setup.area.name
    try:
        if doubt := solver.doubt_about(saved.solver):
            log.warning("state_of_another_site", area=name, why=doubt.reason)
            if doubt.useless:
                keeper.move_to(".foreign")
                return None
        solver.restore(saved.solver)
    except Exception as error:
        keeper.set_aside(error)
        return None
    keeper.saved = saved
    log.info("state_restored", area=name)
    return solver
