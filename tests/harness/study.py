import shutil
from pathlib import Path

import pandas as pd

import symbench as sb
from symbench.problems.eigen import Semidefinite
from tests.processes import wait_for

SUITE = """
plugins = ["faulty.py"]
schemes = ["SRE"]
seeds = [0, 1, 2, 3, 4]
options = { max_iterations = 20 }
[[problems]]
kind = "faulty"
"""


class Study:
    """suite.toml with the faulty plug-in, and its store."""

    def __init__(self, folder):
        self.folder, self.store = folder, folder / "results" / "suite"
        shutil.copy(Path(__file__).with_name("faulty.py"), folder)
        (folder / "suite.toml").write_text(SUITE)
        (folder / "notes").touch()

    def notes(self, event):
        """The process, its parent and the time of each such event."""
        lines = [line.split() for line in (self.folder / "notes").read_text().splitlines()]
        return [(int(pid), int(ppid), float(t)) for what, pid, ppid, t in lines if what == event]

    def hold(self):
        (self.folder / "hold").touch()

    def held(self):
        return wait_for(lambda: self.notes("holding"))[0]

    def release(self):
        (self.folder / "hold").unlink()

    def wait_for_rows(self, count):
        wait_for(lambda: len(pd.read_parquet(self.store / "runs")) >= count)

    def assert_undisturbed(self, *, but=()):
        """One current row per run, with the numbers of a plain call of the solver."""
        results = sb.load(self.store)
        runs = results.runs.set_index("seed")
        assert sorted(runs.index) == [0, 1, 2, 3, 4]
        for seed in set(runs.index) - set(but):
            instance = Semidefinite(n=10, k=3).build(seed)
            expected = sb.minimize(instance.cost, instance.start, max_iterations=20).history["cost"]
            stored = results.history[results.history["run_id"] == runs.loc[seed, "run_id"]]
            assert stored["cost"].tolist() == expected.tolist(), runs.loc[seed, "error"]
            assert runs.loc[seed, "cost"] == expected[-1]
        return runs
