"""Measuring two commits with asv, apart from the user's repository and the study's stored results.

asv runs in a process of its own, which is this module as a script, in a worker's environment.
"""

import itertools
import json
import logging
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from symbench.errors import InputError
from symbench.harness.worker.environment import controlled

from .checkout import AXES_FOLDER, ForeignCodeError
from .git import neutral_environment

_log = logging.getLogger(__name__)
_ERROR_LINE = re.compile(r"^[\s·]*(?:[\w.]+\.)?(\w*(?:Error|Exception)|ERROR): (.+)$", re.MULTILINE)
_LAST_LINES = 3
"""Of an output that names no error, this many lines hold asv's last message."""


class Figure(NamedTuple):
    """One number that asv measures for each commit."""

    benchmark: str
    parameters: tuple[str, ...] = ()
    environment: str = ""

    @property
    def name(self) -> str:
        """As asv spells it, and matches it against a pattern."""
        return self.benchmark + (f"({', '.join(self.parameters)})" if self.parameters else "")

    @property
    def case(self) -> str:
        """Its parameters, without the quotation marks with which asv stores them."""
        return ", ".join(parameter.strip("'") for parameter in self.parameters)


Figures = dict[Figure, list[float] | None]
"""Each figure's samples, or its one value. It is None if it failed, and empty if it was skipped."""


@dataclass(frozen=True)
class Measured:
    old: Figures
    new: Figures
    log: str = ""

    def messages(self, kind: type[Exception]) -> list[str]:
        """The messages of the errors of one class in asv's output."""
        return [text for name, text in _ERROR_LINE.findall(self.log) if name == kind.__name__]

    def error(self, what: str) -> InputError:
        """Make an error that adds the cause, as far as asv's output shows it."""
        causes = [
            text if kind.endswith(("InputError", "UserError")) else f"{kind}: {text}"
            for kind, text in _ERROR_LINE.findall(self.log)
        ]
        lines = [*dict.fromkeys(causes)][:2] or self.log.strip().splitlines()[-_LAST_LINES:]
        sentences = [what, *(line.strip("· .") for line in lines), "Add -v to see asv's output"]
        return InputError(". ".join(sentences))


def measure(old: Path, new: Path, patterns: list[str], rounds: int = 1) -> Measured:
    """Run the benchmarks whose names match a pattern, on two exports.

    The exports lie side by side, and each is named by its commit's hash.
    """
    with tempfile.TemporaryDirectory(dir=new.parent) as folder:
        request = json.dumps([folder, [new.name, old.name], patterns, rounds])
        variables = controlled(neutral_environment(), threads=1) | {AXES_FOLDER: folder}
        code, log = _output_of([sys.executable, "-P", "-m", __name__, request], variables)
        stored = [json.loads(path.read_text()) for path in Path(folder).glob("results/*/*-*.json")]
    _log.debug("asv's output:\n%s", log)
    by_commit: dict[str, Figures] = {old.name: {}, new.name: {}}
    for result in stored:
        by_commit[result["commit_hash"]] |= _read_figures(result, patterns)
    measured = Measured(by_commit[old.name], by_commit[new.name], log)
    if foreign := measured.messages(ForeignCodeError):
        raise ForeignCodeError(foreign[0])
    if code:
        raise measured.error("asv has failed")
    return measured


def _output_of(command: list[str], variables: dict[str, str]) -> tuple[int, str]:
    """Run asv, and return its exit code and all that it printed."""
    with subprocess.Popen(
        command,
        env=variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,  # So that it gets Ctrl-C only once, from us.
    ) as asv:
        try:
            output = asv.communicate()[0]
        except KeyboardInterrupt:
            asv.send_signal(signal.SIGINT)  # Only on this signal does asv end its own processes.
            asv.communicate()
            raise
    return asv.returncode, output.decode(errors="replace")


def _read_figures(stored: dict[str, Any], patterns: list[str]) -> Figures:
    """Read the figures whose name matches a pattern from one of asv's result files."""
    figures: Figures = {}
    for benchmark, row in stored["results"].items():
        columns = dict(zip(stored["result_columns"], row, strict=False))
        combinations = list(itertools.product(*columns["params"]))
        values, samples = (
            columns.get(n) or [None] * len(combinations) for n in ("result", "samples")
        )
        for parameters, value, several in zip(combinations, values, samples, strict=True):
            figure = Figure(benchmark, parameters, stored["env_name"])
            if any(re.search(pattern, figure.name) for pattern in patterns):
                is_skipped = value != value
                figures[figure] = (
                    None if value is None else [] if is_skipped else several or [value]
                )
    return figures


def _run_asv(folder: str, commits: list[str], patterns: list[str], rounds: int) -> None:
    """Do ``asv run``. Its command line cannot move the results, or the machine's description."""
    from asv.commands.run import Run
    from asv.config import Config
    from asv.console import log
    from asv.environment import get_environments
    from asv.machine import Machine, MachineCollection
    from asv.plugin_manager import plugin_manager

    from . import asv_plugin

    class ExportedCommits(asv_plugin.EnclosingGit):
        dvcs = "exported"

        def checkout(self, path: str, commit_hash: str) -> None:
            shutil.rmtree(path, ignore_errors=True)
            shutil.copytree(Path(folder).parent / commit_hash, path, symlinks=True)

    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    log.enable(verbose=False)
    conf = Config.load()
    for plugin in conf.plugins:
        plugin_manager.import_plugin(plugin)
    conf.repo, conf.dvcs, conf.branches = os.curdir, ExportedCommits.dvcs, commits[:1]
    conf.results_dir = os.path.join(folder, "results")
    if all(map(asv_plugin.uses_running_python, get_environments(conf, None, verbose=False))):
        conf.env_dir = str(Path(folder).with_name("env"))  # Only built ones are worth keeping.
    machine, machine_file = Machine.get_defaults(), os.path.join(folder, "machine.json")
    MachineCollection.save(machine["machine"], machine, _path=machine_file)
    Run.run(
        conf,
        range_spec=commits,
        bench=patterns,
        attribute={"rounds": rounds},
        show_stderr=True,
        record_samples=True,
        interleave_rounds=True,
        _machine_file=machine_file,
    )


if __name__ == "__main__":
    _run_asv(*json.loads(sys.argv[1]))
