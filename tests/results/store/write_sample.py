"""Write the present format's sample store and pack: python -m tests.results.store.write_sample."""

import contextlib
import shutil
import tempfile
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import symbench as sb
from symbench.results.store.schema import FORMAT_VERSION, SCHEMAS

NAME = f"format-{FORMAT_VERSION}"
SUITE = {
    "name": NAME,
    "save": True,
    "checkpoints": True,
    "options": {"max_iterations": 3},
    "problems": [
        {"kind": "sum-gate", "schemes": ["SRE", "constraint-dissolving"]},
        {"kind": "wave", "n": 8, "k": 2, "snapshots": 10, "duration": 0.2, "schemes": "SRE"},
    ],
}
PACKED_SUITE = """\
plugins = "mine.py"
schemes = ["SRC", "MineE"]
seeds = [0, 1, 2]
problems = [{ kind = "conditioned", n = 6, k = 2, condition = 100 }]
"""
PACKED_PLUGIN = """\
import symbench as sb


@sb.register_retraction("mine", symbol="Mine")
def mine(X, Z):
    return sb.retract(X, Z, "cayley")
"""

if __name__ == "__main__":
    sample = Path(__file__).with_name(NAME)
    if f"\n| {FORMAT_VERSION} |" in Path(__file__).with_name("README.md").read_text("utf-8"):
        raise SystemExit(f"Format {FORMAT_VERSION} is released. Raise FORMAT_VERSION first.")
    with tempfile.TemporaryDirectory() as folder:
        sb.merge(
            [sb.run(SUITE, Path(folder, "first"), workers=1, progress=False).directory], folder
        )
        shutil.rmtree(sample, ignore_errors=True)
        for part in ("arrays", "sources", *SCHEMAS):
            shutil.copytree(Path(folder, part), sample / part)
        with contextlib.chdir(folder):
            Path("suite.toml").write_text(PACKED_SUITE)
            Path("mine.py").write_text(PACKED_PLUGIN)
            sb.pack(sb.run("suite.toml", workers=1, progress=False), "whole.zip", thin=True)
            # The report is nine tenths of a pack, and is never read back.
            with ZipFile("whole.zip") as whole, ZipFile(f"{sample}.zip", "w", ZIP_DEFLATED) as out:
                for name in set(whole.namelist()) - {"report.html"}:
                    out.writestr(name, whole.read(name))
    print(f"Wrote {sample} and {sample}.zip")
