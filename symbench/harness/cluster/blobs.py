"""Large values that go to a worker only when it misses them."""

import pickle
import tempfile
from pathlib import Path

from symbench.harness.worker.messages import BlobRef
from symbench.results.store.files import writing


class Blobs:
    """Pickled values by key. They wait in a nameless file, which vanishes with the client."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._places: dict[str, tuple[int, int]] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._places

    def __getitem__(self, key: str) -> bytes:
        start, length = self._places[key]
        self._file.seek(start)
        return self._file.read(length)

    def __setitem__(self, key: str, data: bytes) -> None:
        with writing(Path(tempfile.gettempdir())):
            self._places[key] = self._file.seek(0, 2), self._file.write(data)
            self._file.flush()

    def reference(self, key: str, value: object) -> BlobRef:
        if key not in self:
            self[key] = pickle.dumps(value)
        return BlobRef(key)

    def close(self) -> None:
        self._file.close()
