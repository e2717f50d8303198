"""Choosing each method's setting on some seeds, and judging it on the others.

The best of many settings looks better than it is on the runs that chose it. So the seeds are split
into two halves, and the runs of each half are those of the setting that the other half chose.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import InputError
from symbench.results.analysis.rivals import rivals
from symbench.results.analysis.scores import WorkMatrix
from symbench.results.analysis.study import Study
from symbench.results.analysis.work import Work
from symbench.results.store.identity import opened, spelled
from symbench.wording import counted, listed


class TooFewSeeds(InputError):
    """There are settings to choose from, and no second seed to judge the choice on."""


@dataclass(frozen=True)
class Tuning:
    """Which setting stands for each base method on each seed."""

    halves: dict[int, int]
    """The half, 0 or 1, that each seed is in."""
    judged: set[tuple[str, int]]
    """The methods whose runs count, each with the half in which they do."""
    tried: dict[str, int]
    """The number of settings of each base method."""
    settings: dict[str, str]
    """The chosen setting of each, in words."""
    notes: list[str]

    def keeps(self, methods: Array, seeds: Array) -> Array:
        """For each run, given by its method and distinct seed, whether it counts."""
        runs = zip(methods.tolist(), seeds.tolist(), strict=True)
        return np.array([(own, self.halves.get(seed)) in self.judged for own, seed in runs], bool)


def tuned_work(work: Work, measure: str) -> Work:
    """The work of one tuned method in place of each method's settings.

    Each row gains its method's ``setting``, and the number of settings that were ``tried``.
    """
    tuning = _tune(work, measure)
    work = work.where(tuning.keeps(work["method"], work["distinct_seed"]))
    bases = work["base_method"]
    return work.noting(*tuning.notes).assign(
        method=bases,
        settings=np.full(len(work), "{}", object),
        setting=np.array([tuning.settings[base] for base in bases], object),
        tried=np.array([tuning.tried[base] for base in bases], int),
    )


def tuned_study(study: Study, work: Work, measure: str) -> Study:
    """The runs that :func:`tuned_work` keeps of the study's ``work``, with their ``setting``."""
    tuning, study = _tune(work, measure), study.newest_code()
    runs = study.runs
    runs = runs[tuning.keeps(runs["method"].to_numpy(), runs["distinct_seed"].to_numpy())]
    bases = runs["base_method"]
    runs = runs.assign(method=bases, settings="{}", setting=bases.map(tuning.settings))
    notes = (*study.notes, *tuning.notes)
    return replace(study, runs=runs, methods=study.base_methods, notes=notes)


def _tune(work: Work, measure: str) -> Tuning:
    each = work.first_of_each("method")
    base_of = dict(zip(each["method"], each["base_method"], strict=True))
    words = {m: spelled(opened(s).items()) for m, s in zip(base_of, each["settings"], strict=True)}
    tried, seeds = Counter(base_of.values()), np.unique(work["distinct_seed"])
    halves = {seed: place % 2 for place, seed in enumerate(seeds.tolist())}
    if max(tried.values(), default=1) > 1 and len(seeds) < 2:
        raise TooFewSeeds(
            "tuning needs at least two seeds that give different problems: one to choose a "
            "setting on, and one to judge it on. These runs have one. Run more seeds."
        )

    compared = rivals(work, measure, complete=False)
    half = seeds.searchsorted(compared["distinct_seed"]) % 2
    judged: set[tuple[str, int]] = set()
    settings, notes = {}, _notes(tried, measure)
    for base, count in tried.items():
        is_own = compared["base_method"] == base
        chosen = [next(method for method, own in base_of.items() if own == base)] * 2
        if count > 1 and is_own.any():
            chosen = [_best(compared.where(is_own & (half != own)), measure) for own in (0, 1)]
        if not all(chosen):
            notes.append(f"{base} is left out: it has not run on enough seeds to be tuned.")
            continue
        judged |= {(method, own) for own, method in enumerate(chosen)}
        settings[base] = " or ".join(dict.fromkeys(words[method] for method in chosen))
    return Tuning(halves, judged, dict(tried), settings, notes)


def _best(work: Work, measure: str) -> str:
    """The method that would lead a ranking of this work. Empty if there is none."""
    matrix = WorkMatrix.of(rivals(work, measure, complete=True), measure)
    return matrix.methods[matrix.order()[0]] if matrix.values.size else ""


def _notes(tried: Mapping[str, int], measure: str) -> list[str]:
    if max(tried.values(), default=1) == 1:
        return ["No option is swept in these runs, so there was nothing to tune."]
    notes = [
        f"Each method's setting was chosen by {measure} on half of the seeds and judged on the "
        "other half, and then the other way round."
    ]
    by_count = pd.Series(list(tried)).groupby(list(tried.values())).agg(listed)
    if len(by_count) > 1:
        each = "; ".join(f"{counted(n, 'setting')} of {own}" for n, own in by_count[::-1].items())
        notes.append(
            f"The methods were tuned unequally, and more settings are an advantage: {each}."
        )
    return notes
