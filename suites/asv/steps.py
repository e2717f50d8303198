"""The time of one step."""

from typing import Any, ClassVar

from .common import EVERY_METHOD, SIZES, Timed, need, suite_benchmarks, titled

_DENSE = [{"kind": "spsd", "n": n, "k": k} for n, k in SIZES.values()]
_OTHERS: list[dict[str, Any]] = [
    {"kind": "chain", "n": [10_000, 100_000], "schemes": ["CayleyC", "QGeoE", "SRE"]},
    {"kind": "low-rank", "n": 300, "k": 10, "schemes": "SRE"},
]

globals().update(
    suite_benchmarks(
        [*(shape | methods for shape in _DENSE for methods in EVERY_METHOD), *_OTHERS], "time_step"
    )
)


class ReducedStep(Timed):
    """One time step of a reduced model, on the simulation's own clock."""

    version = "1"
    number = 1
    params: ClassVar = ["wave", "sine-gordon", "schroedinger", "vlasov"]
    param_names: ClassVar = ["model"]
    _clock = 0.0

    def timer(self) -> float:
        return self._clock

    def setup(self, model: str) -> None:
        system = need("hamiltonian_model")(model, n=200, duration=1.0, time_step=0.005)
        snapshots = need("simulate")(system).snapshots(100)
        basis = need("symplectic_basis")(snapshots, 6)
        self.model = need("ReducedModel")(system, basis, snapshots)

    @titled("Time per reduced step")
    def time_step(self, model: str) -> None:
        trajectory = self.model.simulate()
        self._clock += trajectory.seconds / (len(trajectory.times) - 1)
