"""DIR/clients: who runs what into a store, and how each earlier client ended.

Clients on different hosts meet only here. They use no locks, which GPFS and others keep within one
host. Each takes the next number by making a folder of that name, which only one of them can do.
It then says which runs it needs. A run is left to the living client with the lowest number.
"""

import getpass
import json
import os
import socket
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import psutil

from symbench.results.store.files import make_shared_folder, share, writing
from symbench.results.store.live import Progress, Running

CLIENTS = "clients"
_STATE, _RUNS, _STOP = "state.json", "runs.txt", "stop"
SILENT_SECONDS = 60.0
"""A client on another host that has not written for this long is dead. It writes every second, but
a file server may stall, and NFS shows a change only after up to half a minute."""
FINISHED = "finished"
KILLED = "was killed"


def user_name() -> str:
    with suppress(OSError, KeyError, ImportError):  # A container's user may have no name.
        return getpass.getuser()
    return "someone"


def _machine() -> str:
    """Identify the space of process ids that we are in: the host, its boot, and any container."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(os.readlink("/proc/self/ns/pid"))
    return " ".join(parts)


@dataclass
class Client:
    """One ``symbench run``. Times are in seconds since 1970."""

    folder: Path
    suite: str = ""
    """With its label."""
    recipe: str | None = None
    flags: list[str] = field(default_factory=list)
    """The words of the command line that say where and how it runs."""
    user: str = field(default_factory=user_name)
    host: str = field(default_factory=socket.gethostname)
    machine: str = field(default_factory=_machine)
    process: int = field(default_factory=os.getpid)
    process_began: float = field(default_factory=lambda: psutil.Process().create_time())
    began: float = field(default_factory=time.time)
    last_seen: float = field(default_factory=time.time)
    log: str | None = None
    """Its path from the store on."""
    cancel_command: str = ""
    """For the batch jobs that it has."""
    progress: Progress | None = None
    ending: str | None = None
    """How it ended, as the rest of a sentence. None while it runs."""

    @property
    def number(self) -> int:
        return int(self.folder.name)

    @property
    def is_cut_short(self) -> bool:
        return self.ending not in (None, FINISHED)

    def write(self) -> None:
        self.last_seen = time.time()
        state = {name: value for name, value in vars(self).items() if name != "folder"}
        self._write(_STATE, json.dumps(state, default=asdict))

    def claim(self, run_ids: set[str]) -> None:
        self._write(_RUNS, "\n".join(run_ids))

    def claimed(self) -> set[str] | None:
        """The ids of the runs that it needs. None until it has said."""
        with suppress(OSError):
            return set((self.folder / _RUNS).read_text("utf-8").split())
        return None

    def end(self, ending: str) -> None:
        self.ending, self.progress = ending, None
        with suppress(OSError):  # On a full disk, it will be taken to have been killed.
            self.write()
            (self.folder / _RUNS).unlink()

    def ask_to_stop(self) -> None:
        self._write(_STOP, user_name())

    def stopped_by(self) -> str | None:
        with suppress(OSError):
            return (self.folder / _STOP).read_text("utf-8")
        return None

    def _write(self, name: str, text: str) -> None:
        """Replace one of its files at once, by renaming. It need not outlast a power cut."""
        path, draft = self.folder / name, self.folder / f".{name}.{os.getpid()}"
        with writing(path):
            draft.write_text(text, "utf-8")
            share(draft, like=self.folder)
            draft.replace(path)

    def _is_alive(self) -> bool:
        """Ask the system if it runs on this machine. Otherwise go by when it last wrote."""
        if self.machine == _machine():
            try:
                process = psutil.Process(self.process)
                if process.create_time() == self.process_began:
                    return bool(process.status() != psutil.STATUS_ZOMBIE)
            except psutil.NoSuchProcess:
                # Some systems hide the processes of other users, and then also the first one.
                if self.user == user_name() or psutil.pid_exists(1):
                    return False
            except psutil.Error:
                pass
        return time.time() - self.last_seen < SILENT_SECONDS


def new_client(directory: Path, **facts: Any) -> Client:
    """Join a store, under a number that is higher than that of any client before."""
    make_shared_folder(directory / CLIENTS)
    number = max(_numbers(directory), default=0)
    while True:
        number += 1
        folder = directory / CLIENTS / str(number)
        with writing(folder), suppress(FileExistsError):
            folder.mkdir()
            share(folder, like=folder.parent)
            client = Client(folder, **facts)
            client.write()
            return client


def read_clients(directory: Path) -> list[Client]:
    """A store's clients, in the order of their numbers."""
    return [read_client(directory / CLIENTS / str(n)) for n in sorted(_numbers(directory))]


def living_clients(directory: Path) -> list[Client]:
    return [client for client in read_clients(directory) if client.ending is None]


def read_client(folder: Path) -> Client:
    try:
        client = Client(folder, **json.loads((folder / _STATE).read_bytes()))
        if progress := vars(client)["progress"]:
            running = [Running(**run) for run in progress.pop("running")]
            client.progress = Progress(**progress, running=running)
    except (OSError, ValueError, TypeError, KeyError):  # It has only just made its folder.
        client = Client(folder, user="someone", machine="", last_seen=0)
        with suppress(OSError):
            client.last_seen = folder.stat().st_mtime
    if client.ending is None and not client._is_alive():
        client.ending = KILLED
    return client


def _numbers(directory: Path) -> list[int]:
    with suppress(OSError):
        return [int(name) for name in os.listdir(directory / CLIENTS) if name.isdecimal()]
    return []
