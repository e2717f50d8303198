"""symbench's own benchmarks load ``tracking`` from the working tree, to measure older commits."""

import ast
from pathlib import Path

import symbench.tracking

IN_VERSION_0_2 = {
    "symbench.errors": {"InputError"},
    "symbench.harness.plugins": {"loading"},
    "symbench.harness.suite.file": {"SuiteSource"},
    "symbench.harness.suite.plan": {"planned"},
    "symbench.harness.suite.specs": {"short_hash"},
    "symbench.problems.base": {"PROBLEMS", "Instance"},
    "symbench.results.store.record": {"BLACK_BOX", "DIRECT_SOLVER", "method_name"},
    "symbench.solvers.methods": {"Task", "run_method"},
    "symbench.solvers.minimize": {"minimize"},
    "symbench.solvers.search": {"Meter", "Search"},
}
"""Add a name only if the commit fc077c9 has it in that module."""


def test_tracking_imports_only_what_version_0_2_has():
    imported = {}
    for path in Path(symbench.tracking.__file__).parent.glob("*.py"):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("symbench"):
                imported.setdefault(node.module, set()).update(name.name for name in node.names)
    assert imported == IN_VERSION_0_2
