import pytest

from symbench.fingerprints.objects import ObjectHash

CELL = """
import numpy as np
import symbench as sb
WEIGHTS = np.arange(3.0)
def helper(x, power=2):
    "A docstring."
    return np.sum(x ** power, axis=0)
def make(offset):
    class Mine(sb.Problem):
        n: int = 3
        def build(self, seed):
            return [helper(w) + offset for w in WEIGHTS if seed in {1, 2}]
    return Mine
component = make(0.5)
"""


def digest(source):
    names = {"__name__": "__main__"}
    exec(compile(source, f"<cell {hash(source)}>", "exec"), names)
    return ObjectHash(names["component"]).digest


def test_running_a_cell_again_changes_nothing():
    assert digest(CELL) == digest("\n\n# Moved.\n" + CELL.replace("A docstring", "Another"))


@pytest.mark.parametrize(
    "old, new",
    [
        ("(3.0)", "(4.0)"),
        ("power=2", "power=3"),
        ("**", "*"),
        ("axis=0", "keepdims=0"),
        ("np.sum", "np.prod"),
        ("0.5", "0.6"),
        ("n: int = 3", "n: int = 4"),
        ("{1, 2}", "{1, 3}"),
    ],
)
def test_whatever_it_can_see_counts(old, new):
    assert digest(CELL) != digest(CELL.replace(old, new))
