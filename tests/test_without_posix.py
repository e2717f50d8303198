"""Windows lacks these modules and functions. All but running workers must work there."""

import shutil
from urllib.request import urlopen

import pytest

from tests.processes import wait_for

WINDOWS = """
import asyncio, ctypes, os, signal, sys
import distributed, matplotlib.pyplot, pandas, psutil, pyarrow.parquet  # They have their own ways.
for name in ("fcntl", "resource", "pwd", "grp", "termios", "tty"):
    sys.modules[name] = None
for name in ("fork", "killpg", "nice", "pread", "pwrite", "sched_getaffinity", "getuid", "uname"):
    delattr(os, name)
del signal.SIGHUP, signal.SIGKILL
def fail(error):
    def raising(*_):
        raise error
    return raising
load = ctypes.CDLL
ctypes.CDLL = lambda name, *more, **options: (load if name else fail(TypeError))(name, *more)
asyncio.SelectorEventLoop.add_signal_handler = fail(NotImplementedError)
"""
ANALYSIS = """
import symbench as sb
for name in sb.__all__:
    getattr(sb, name)
merged = sb.merge(["store"], "merged")
assert len(sb.table("merged")) and len(sb.compare("store", "merged")) and len(sb.status("store"))
sb.write_report("store", "page.html")
sb.figure("store", "data-profile")
"""
COMMAND = "import symbench.cli; symbench.cli.main()"


@pytest.mark.long
def test_a_store_is_made_on_a_cluster_and_analysed(lab, study):
    local = lab.start("-c", WINDOWS + COMMAND, "run", "suite.toml")
    lab.scheduler()
    lab.worker()
    remote = ["run", "suite.toml", "--scheduler", "scheduler.json"]
    lab.finish(lab.start("-c", WINDOWS + COMMAND, *remote))
    study.assert_undisturbed()
    assert "workers need a POSIX system" in lab.finish(local, 2).err()

    shutil.copytree(study.store, lab.folder / "store")
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    server = lab.start("-c", WINDOWS + COMMAND, "serve", "store")
    lab.finish(lab.start("-c", WINDOWS + ANALYSIS, env=ascii_only))
    with urlopen(wait_for(lambda: server.out().strip())) as page:
        assert page.status == 200
