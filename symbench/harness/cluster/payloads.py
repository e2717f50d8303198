"""What a task carries to its worker, and the large values that follow only if it misses them."""

import io
import pickle
import tempfile
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from symbench.harness.cluster.batches import Batch
from symbench.harness.suite.plan import Plan
from symbench.harness.suite.specs import PlannedMethod
from symbench.harness.worker.messages import BlobRef, Limits, Order, Request
from symbench.problems.base import DataFile
from symbench.problems.reduction import ParameterTable
from symbench.results.store.files import writing


class _Pickler(pickle.Pickler):
    """Sends each path as text, since a worker cannot make the WindowsPath of a client."""

    def reducer_override(self, value: object) -> Any:
        if not isinstance(value, PurePath):
            return NotImplemented
        text = value.as_posix()
        if value.drive.endswith(":"):  # A colon would end an entry of a search path.
            text = "/" + text.replace(":", "", 1)
        return Path, (text,)


def _dumps(value: object) -> bytes:
    _Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


class Payloads:
    """Pickles the requests, with their large values as separate blobs.

    Blobs wait in a nameless file, which vanishes with the client.
    """

    def __init__(self, plan: Plan, session: str, local_memory: int | None) -> None:
        self._session, self._local_memory = session, local_memory
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._places: dict[str, tuple[int, int]] = {}
        self._core = plan.core
        self._plugins = tuple(self._reference(plugin.key, plugin) for plugin in plan.plugins)

    def pack(self, batch: Batch, needed_memory: int) -> bytes:
        case, settings = batch.runs[0].case, batch.runs[0].method.settings
        memory = min(filter(None, (settings.memory_limit, self._local_memory)), default=None)
        limits = Limits(
            self._session,
            case.threads,
            settings.timeout,
            memory and int(memory),
            needed_memory,
        )
        return pickle.dumps((limits, _dumps(self._request(batch))))

    def read_blob(self, key: str) -> bytes:
        start, length = self._places[key]
        self._file.seek(start)
        return self._file.read(length)

    def keep_blob(self, key: str, data: bytes) -> None:
        with writing(Path(tempfile.gettempdir())):
            self._places[key] = self._file.seek(0, 2), self._file.write(data)
            self._file.flush()

    def close(self) -> None:
        self._file.close()

    def _request(self, batch: Batch) -> Request:
        case, seed = batch.runs[0].case, batch.runs[0].seed
        parameters = {name: self._portable(v) for name, v in case.problem.parameters().items()}
        instance = f"{case.key}/{seed}"
        request = Request(self._core, self._plugins, instance, case.kind, parameters, seed)
        if batch.computes_shared:
            return replace(request, instance_key=f"{instance}/shared")

        def order(method: PlannedMethod) -> Order:
            modules = case.origin.modules + method.origin.modules
            kept = method.settings.save, method.settings.checkpoints
            return Order(method.scheme, method.solver, method.options, modules, *kept)

        shared = BlobRef(batch.shared_key) if batch.shared_key else None
        return replace(request, shared=shared, orders=tuple(order(r.method) for r in batch.runs))

    def _portable(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(self._portable, value))
        if isinstance(value, ParameterTable):
            return ParameterTable({name: self._portable(item) for name, item in value.items()})
        return self._reference(value.digest, value) if isinstance(value, DataFile) else value

    def _reference(self, key: str, value: object) -> BlobRef:
        if key not in self._places:
            self.keep_blob(key, _dumps(value))
        return BlobRef(key)
