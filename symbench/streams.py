"""Standard error that may go away, as a terminal does at a logout, without ending a study."""

import os
from contextlib import suppress
from typing import Any, TextIO, cast

_STANDARD_OUTPUT = 1


class _Tolerant:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            return self._stream.write(text)
        except OSError:
            self._discard()
            return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError:
            self._discard()

    def _discard(self) -> None:
        """Send all further text nowhere, with standard output if that goes to the same place."""
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            descriptor = self._stream.fileno()
            if os.path.sameopenfile(descriptor, _STANDARD_OUTPUT):
                os.dup2(nowhere.fileno(), _STANDARD_OUTPUT)
            os.dup2(nowhere.fileno(), descriptor)


def tolerant(stream: TextIO) -> TextIO:
    """The same stream, but writing to it never raises OSError."""
    return cast(TextIO, _Tolerant(stream))
