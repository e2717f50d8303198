"""Real symbench and Dask processes on 127.0.0.1, tagged so that leftovers can be found."""

import os
import re
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psutil

from tests.forked import Forked

NO_DASHBOARD = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]  # It would load Bokeh.
HUNG_SECONDS = 900
"""When a process counts as hung. It tests no speed: the longest command takes three minutes on a
slow machine whose cores other tests share."""
EVENT_SECONDS = 180
"""How long to wait for an event. The processes that tests plant as leftovers sleep for longer."""


def wait_for(condition, seconds=EVENT_SECONDS):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {condition}"
        time.sleep(0.05)
    return value


class Lab:
    def __init__(self, folder):
        self.folder, self._tag, self._started = folder, uuid.uuid4().hex, []

    def start(self, *arguments, cwd=None, env=None, fresh=False, prefix=()):
        """Run Python. A module with no ``env`` or ``prefix`` is forked, unless ``fresh``."""
        arguments, log = list(map(str, arguments)), self.folder / f"log-{len(self._started)}"
        cwd, whole = cwd or self.folder, {**os.environ, "LAB_TAG": self._tag, **(env or {})}
        with open(f"{log}.out", "w") as out, open(f"{log}.err", "w") as err:
            if fresh or env or prefix or arguments[0] != "-m":
                command = [*prefix, sys.executable, *arguments]
                process = subprocess.Popen(command, cwd=cwd, env=whole, stdout=out, stderr=err)
            else:
                process = Forked(arguments[1], arguments[2:], cwd, whole, log)
        process.out, process.err = Path(f"{log}.out").read_text, Path(f"{log}.err").read_text
        self._started.append(process)
        return process

    def begin(self, *arguments, **options):
        return self.start("-m", "symbench", *arguments, **options)

    def symbench(self, *arguments, code=0, **options):
        return self.finish(self.begin(*arguments, **options), code)

    def finish(self, process, code=0):
        assert process.wait(HUNG_SECONDS) == code, process.err()
        assert not re.search("Traceback|error: unexpected", process.err()), process.err()
        return process

    def serve(self, *arguments, **options):
        process = self.begin("serve", *arguments, **options)
        process.address = wait_for(lambda: process.out().endswith("\n") and process.out().strip())
        return process

    def scheduler(self, *options, host="127.0.0.1", **keywords):
        file = self.folder / "scheduler.json"
        file.unlink(missing_ok=True)
        listen = ["--host", host, "--port", 0, *NO_DASHBOARD]
        options = [*listen, "--scheduler-file", file, *options]
        process = self.start("-m", "dask", "scheduler", *options, **keywords)
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        return process

    def worker(self, *options, nanny=False, listen=("--host", "127.0.0.1"), **keywords):
        """A worker in a folder of its own."""
        home = self.folder / f"home-{len(self._started)}"
        home.mkdir()
        listen = [*listen, *NO_DASHBOARD]
        options = [*options, "--nanny" if nanny else "--no-nanny", "--local-directory", home]
        file = ["--scheduler-file", self.folder / "scheduler.json"]
        process = self.start(
            "-m", "dask", "worker", *file, *listen, *options, cwd=home, fresh=nanny, **keywords
        )
        wait_for(lambda: "Registered to" in process.err())
        return process

    def alive(self, word=""):
        found, own = [], {process.pid for process in self._started if process.poll() is None}
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                is_ours = process.pid in own or process.environ().get("LAB_TAG") == self._tag
                if is_ours and word in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def close(self):
        for process in self.alive():
            with suppress(psutil.Error):
                process.kill()
        for process in self._started:
            process.wait()
