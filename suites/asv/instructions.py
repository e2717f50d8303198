"""The instructions in a step of every scheme and solver, at a thin, a square and a sparse shape."""

from .common import EVERY_METHOD, suite_benchmarks

_SHAPES = [
    {"kind": "spsd", "n": 100, "k": 3},
    {"kind": "spsd", "n": 16, "k": 16},
    {"kind": "chain", "n": 1200, "k": 3},
]

globals().update(
    suite_benchmarks(
        [shape | methods for shape in _SHAPES for methods in EVERY_METHOD], "track_instructions"
    )
)
