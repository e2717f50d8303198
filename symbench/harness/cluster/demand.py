"""Showing the scheduler the work that is still to come, so that an adaptive cluster grows.

Dask places a task with resources at once, also behind a run of hours. So runs are submitted only
as workers fall free, and the scheduler would never see a queue. Stand-ins make one: tasks that no
worker can take, which ``Scheduler.adaptive_target`` counts at the duration of their namesakes.
"""

from distributed import Client, Future

_NOWHERE = {"symbench-waiting": 1}
_FIRST, _PER_WORKER = 32, 4
"""Stand-ins for a cluster with no worker, and more for each, so it can keep growing by a factor."""


class Demand:
    def __init__(self, client: Client, session: str) -> None:
        self._client, self._session = client, session
        self._standing: list[Future] = []
        self._made = 0

    def show(self, waiting: int, workers: int) -> None:
        wanted = min(waiting, _FIRST + _PER_WORKER * workers)
        while len(self._standing) > wanted:
            self._standing.pop().release()
        if new := range(self._made, self._made + wanted - len(self._standing)):
            keys = [f"symbench-{number}waiting-{self._session}" for number in new]
            self._standing += self._client.map(abs, new, key=keys, resources=_NOWHERE)
            self._made = new.stop
