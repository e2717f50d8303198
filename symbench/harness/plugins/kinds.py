"""The three kinds of plug-in: what each sends to a worker, and what counts as its code."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from symbench.errors import InputError
from symbench.fingerprints.source import short_digest, source_fingerprint, text_digest
from symbench.harness.matlab.files import MatlabFiles, read_files
from symbench.harness.plugins.sources import PackageData, Source, Sources, file_name, read_data
from symbench.registry import Entry
from symbench.wording import relative_path


@dataclass(frozen=True, eq=False, kw_only=True)
class Plugin:
    """What all kinds have: the files that are sent to a worker."""

    module: str
    """The module under which its components are registered."""
    sources: Sources
    data: PackageData = field(default_factory=dict)

    @property
    def interpreter(self) -> str | None:
        """The program that runs it, unless that is the worker's own Python."""
        return None

    @property
    def used_sources(self) -> Sources:
        """The sources that count as its code. Editing one makes its runs stale."""
        return self.sources

    @property
    def used_data(self) -> PackageData:
        """The data files that count as its code."""
        return self.data

    @property
    def paths(self) -> list[Path]:
        """The files that count, in the order of ``file_hashes``."""
        sources = [source.path for source in self.used_sources.values()]
        return sources + [file.path for file in self.used_data.values()]

    @property
    def file_hashes(self) -> list[tuple[str, str]]:
        """The name and the hash of each file that counts."""
        hashes = []
        for module, source in self.used_sources.items():
            hashes.append((self._file_name(module, source), source_fingerprint([source.text])))
        for name, file in self.used_data.items():
            hashes.append((name, file.hash))
        return hashes

    @cached_property
    def source_digest(self) -> str:
        """One hash of all the files that count."""
        return digest_of(self.used_sources, self.used_data)

    @property
    def digests(self) -> tuple[str, ...]:
        """The hashes that it adds to a run's fingerprint."""
        return (self.source_digest,) if self.sources else ()

    @cached_property
    def key(self) -> str:
        """Differs if anything that is sent does, since workers keep plug-ins under this."""
        return "+".join([self.module, *self.digests])

    def changed_data(self) -> set[str]:
        """The names of its data files that were edited, added or removed since it was read."""
        on_disk: PackageData = {}
        with suppress(OSError, InputError):  # What cannot be read counts as removed.
            on_disk = self._read_data_again()
        before = {(name, file.hash) for name, file in self.used_data.items()}
        now = {(name, file.hash) for name, file in on_disk.items()}
        return {name for name, _ in before ^ now}

    def _file_name(self, module: str, source: Source) -> str:
        return file_name(module, source)

    def _read_data_again(self) -> PackageData:
        return read_data(self.used_sources)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModulePlugin(Plugin):
    """A Python file or package, which a worker imports from its source."""

    unused: frozenset[str] = frozenset()
    """Files that are sent, since the import needs them, but do not count as this module's code."""

    @property
    def used_sources(self) -> Sources:
        return {name: source for name, source in self.sources.items() if name not in self.unused}

    @property
    def used_data(self) -> PackageData:
        return {name: file for name, file in self.data.items() if name not in self.unused}

    @cached_property
    def key(self) -> str:
        parts = [self.module, *self.digests]
        if self.unused:
            parts.append(digest_of(self.sources, self.data))
        return "+".join(parts)


@dataclass(frozen=True, eq=False, kw_only=True)
class PickledPlugin(Plugin):
    """One component of a script or a notebook, which has no module that a worker could import.

    Its ``sources`` are the user's modules that it refers to.
    """

    pickled: bytes
    pickle_digest: str
    """A hash of the component, which unlike one of the pickle is the same in every process."""

    @property
    def digests(self) -> tuple[str, ...]:
        return (*super().digests, self.pickle_digest)


@dataclass(frozen=True, eq=False, kw_only=True)
class MatlabPlugin(Plugin):
    """A method in a .m file. Its ``sources`` are all the .m files that it may call."""

    entry: Entry[Any]

    @property
    def files(self) -> MatlabFiles:
        return self.entry.component.files

    @property
    def interpreter(self) -> str:
        return self.entry.component.program

    def _file_name(self, module: str, source: Source) -> str:
        return source.path.name

    def _read_data_again(self) -> PackageData:
        return matlab_data(read_files(self.files.main, self.files.plugins))


def matlab_data(files: MatlabFiles) -> PackageData:
    """A method's files other than .m files, by their paths from its folder."""
    return {
        relative_path(path, files.main.parent): file
        for path, file in files.carried.items()
        if path.suffix.lower() != ".m"
    }


def digest_of(sources: Sources, data: PackageData) -> str:
    code = source_fingerprint(source.text for source in sources.values())
    if not data:
        return code
    parts = [code, *(name + file.hash for name, file in data.items())]
    return short_digest(map(text_digest, parts))
