"""Run asv as the harness runs a solver: ``python -m benchmarks.tracking ASV-ARGUMENTS``.

The benchmarks get the environment of a worker's child. asv keeps its description of this machine
in .asv, and never reads or writes the user's own ~/.asv-machine.json.
"""

import os
import sys
from pathlib import Path

from symbench.harness.worker.environment import controlled

_MACHINE_FILE = Path(".asv", "machine.json").absolute()


def main() -> None:
    from asv.machine import Machine, MachineCollection
    from asv.main import main as asv

    environment = controlled(os.environ, threads=1)
    os.environ.clear()
    os.environ.update(environment)
    MachineCollection.get_machine_file_path = staticmethod(lambda: str(_MACHINE_FILE))
    _MACHINE_FILE.parent.mkdir(exist_ok=True)
    description = Machine.get_defaults()
    MachineCollection.save(description["machine"], description)
    sys.argv[0] = "asv"
    asv()


if __name__ == "__main__":
    main()
