"""The script that runs in asv's environments, in place of asv's own, to which it then hands over.

It may import nothing but the standard library until it has set the commit's import path.
"""

import json
import os
import runpy
import site
import sys
from importlib import import_module

RECORD = "symbench-checkout.json"
"""In the environment's folder. It describes the commit that is installed there."""
ASV_SCRIPT = "SYMBENCH_ASV_SCRIPT"
"""A variable that names asv's own script."""


def _use_path_of_commit(environment: str) -> None:
    """Put the commit's folders in place of the host's, after the environment's own."""
    with open(os.path.join(environment, RECORD), encoding="utf-8") as file:
        record = json.load(file)
    own = [folder for folder in sys.path if folder not in record["host_path"]]
    for folder in record["host_sites"]:
        if folder not in sys.path:
            site.addsitedir(folder)  # Some editable packages are found by code in a .pth file.
    sys.path[:] = [*own, *record["path"]]


def _launch() -> None:
    if not sys.flags.safe_path:
        del sys.path[0]  # This script's folder.
    if "ASV_ENV_DIR" in os.environ:  # With --python=same there is no commit.
        _use_path_of_commit(os.environ["ASV_ENV_DIR"])
    # A plug-in's subprocesses need the first. Without the second, asv takes it off sys.path.
    os.environ["PYTHONPATH"] = os.environ["ASV_PYTHONPATH"] = os.pathsep.join(sys.path)
    if sys.argv[1] == "run_server":
        # The threads that these libraries start are safe to fork, unlike any that start later.
        import_module("symbench.tracking.benchmarks")
    sys.dont_write_bytecode = True  # The benchmarks are imported from the user's working tree.
    runpy.run_path(os.environ[ASV_SCRIPT], run_name="__main__")


if __name__ == "__main__":
    _launch()
