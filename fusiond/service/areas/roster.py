"""The areas that an instance runs, as they come, change and go."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from fusiond.service.areas.intake import gateway_offset_s
from fusiond.service.areas.runner import AreaRunner, Shared
from fusiond.service.areas.setup import AreaSetup
from fusiond.service.areas.starting import Start, prepare
from fusiond.service.board import Board
from fusiond.service.broker.router import Subscription
from fusiond.service.storage.disk import Disk
from fusiond.service.storage.state import StateKeeper
from fusiond.tracking.area import AreaSolver

_LONGEST_TICK_S = 0.25
_STEP_S = 0.05  # of the gateway's clock
_MOST_UNREAD_S = 3.0  # so that a flood cannot hold all windows open
_BUSY_TICK_S = 0.05  # while solves run, so that a slow one is noticed


class Roster:
    def __init__(self, board: Board, shared: Shared, disk: Disk, state_dir: Path | None) -> None:
        self._board, self._shared, self._disk, self._state_dir = board, shared, disk, state_dir
        self._runners: dict[str, AreaRunner] = {}
        self._stopping: list[AreaRunner] = []
        self._due_s = self._offset_s = 0.0

    def runs(self, setup: AreaSetup) -> bool:
        runner = self._runners.get(setup.area.name)
        return runner is not None and runner.setup.same_as(setup)

    def prepare(self, setups: Mapping[str, AreaSetup]) -> dict[str, Start]:
        """Of those that do not run yet. This is slow, and may be done on another thread."""
        starts = {}
        for name, setup in setups.items():
            if name not in self._runners:
                keeper = StateKeeper(self._state_dir, name, self._disk, len(setups))
                starts[name] = prepare(setup, keeper, self._shared.historian)
            elif not self.runs(setup):
                AreaSolver(setup.area, setup.calibration).warm_up()
        return starts

    def adopt(self, setups: Mapping[str, AreaSetup], starts: Mapping[str, Start]) -> None:
        """Runs these areas from now on. The others finish what they have."""
        self.stop(self._runners.keys() - setups.keys())
        for name, setup in setups.items():
            if name in starts:
                self._runners[name] = AreaRunner(starts[name], self._shared)
            elif not self.runs(setup):
                self._runners[name].change(setup)
            self._runners[name].intake.listeners = setup.listeners
        self._board.areas = {name: self._runners[name].view for name in setups}
        self._due_s = 0.0

    def stop(self, names: Iterable[str]) -> None:
        for name in names:
            self._stopping.append(self._runners.pop(name))
            self._stopping[-1].stop()

    @property
    def setups(self) -> dict[str, AreaSetup]:
        return {name: runner.setup for name, runner in self._runners.items()}

    def routes(self) -> list[Subscription]:
        return [route for runner in self._runners.values() for route in runner.routes()]

    @property
    def settled(self) -> bool:
        """Whether the areas that have gone have finished."""
        return all(runner.worker.idle for runner in self._stopping)

    def release(self, for_good: bool) -> None:
        """Gives up what those have not finished. `for_good`: their transmissions end too."""
        while self._stopping:
            runner = self._stopping.pop()
            runner.worker.give_up()
            if for_good:
                runner.leave()

    def tick(self, steady_s: float, unread_s: float = 0.0) -> float:
        """Returns when it is next due. Windows wait for the messages that are still to be read."""
        shared = self._shared
        shared.pool.review(steady_s)
        if steady_s >= self._due_s:
            offset_s, self._due_s = gateway_offset_s(), steady_s + _LONGEST_TICK_S
            if shared.recorder:
                shared.recorder.review()
            stepped, self._offset_s = abs(offset_s - self._offset_s) > _STEP_S, offset_s
            unread_s = min(unread_s, _MOST_UNREAD_S)
            for runner in self._runners.values():
                if stepped or runner.due_s + unread_s <= steady_s:
                    runner.tick(steady_s, offset_s, unread_s)
                self._due_s = min(self._due_s, runner.due_s + unread_s)
            shared.historian.tick(steady_s)
        return min(self._due_s, steady_s + _BUSY_TICK_S) if shared.pool.busy else self._due_s
