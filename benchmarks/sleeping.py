"""A plug-in whose runs sleep, so that two cores can stand in for a large cluster."""

import time

import numpy as np

import symbench as sb
from symbench.arrays import Array


@sb.register_problem("sleeping")
class Sleeping(sb.Problem):
    """Each run records when its sleep began and ended."""

    n: int = 2
    k: int = 1
    shortest: float = 2.0
    longest: float = 2.0

    def build(self, seed: int) -> sb.Instance:
        seconds = np.random.default_rng(seed).uniform(self.shortest, self.longest)

        def assess(X: Array) -> sb.Assessment:
            began = time.time()
            time.sleep(seconds)
            return sb.Assessment({"began": began, "ended": time.time()})

        start = np.eye(2 * self.n)[:, [0, self.n]]
        return sb.Instance(lambda X: (float(np.sum(X * X)), 2 * X), start, assess=assess)
