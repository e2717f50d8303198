"""Choosing each method's setting on some seeds, and judging it on the others.

The best of many settings looks better than it is on the runs that chose it. So the seeds are split
into two halves, and the runs of each half are those of the setting that the other half chose.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from symbench.errors import InputError
from symbench.results.analysis.notes import IMPORTANT, MINOR, Note
from symbench.results.analysis.rivals import Coverage, rivals
from symbench.results.analysis.scores import WorkMatrix
from symbench.results.analysis.work import Work
from symbench.results.store.identity import format_settings, parse_settings
from symbench.wording import counted, listed


class TooFewSeeds(InputError):
    """There are settings to choose from, and no second seed to judge the choice on."""


def tuned_work(work: Work, shown: str) -> Work:
    """If its question asks for it, put one tuned method in place of each method's settings.

    Each run then gains its method's ``setting``, and the number of settings that were ``tried``.
    The measure that is ``shown`` chooses the settings, unless the question names another.
    """
    if not work.question.tuned:
        return work
    measure = work.question.tuning_measure([shown])
    each = work.one_per_method()
    words = {}
    for method, text in zip(each["method"], each["settings"], strict=True):
        words[method] = format_settings(parse_settings(text).items())
    tried = Counter(each["base_method"])
    seeds = np.unique(work["distinct_seed"][work["is_shared"] != 0])
    if max(tried.values(), default=1) > 1 and len(seeds) < 2:
        raise TooFewSeeds(
            "tuning needs at least two seeds that give different problems: one to choose a "
            "setting on, and one to judge it on. These runs have one. Run more seeds."
        )

    work = work.assign(half=seeds.searchsorted(work["distinct_seed"]) % 2)
    compared = rivals(work, measure, Coverage.ALL_RUNS)
    is_judged, settings, notes = np.zeros(len(work), bool), {}, _notes(tried, measure)
    for base, count in tried.items():
        is_of_base = compared.is_in("base_method", [base])
        # The setting to judge on each half. With only one, there is no choice.
        first = each.distinct("method", each.is_in("base_method", [base]))[0]
        chosen = [first, first]
        if count > 1 and is_of_base.any():
            halves = (compared.where(is_of_base & (compared["half"] != half)) for half in (0, 1))
            chosen = [_best(others, measure) for others in halves]
        if not all(chosen):
            note = f"{base} is left out: it has not run on enough seeds to be tuned."
            notes.append(Note(note, IMPORTANT))
            continue
        for half, method in enumerate(chosen):
            is_judged |= work.is_in("method", [method]) & (work["half"] == half)
        settings[base] = " or ".join(dict.fromkeys(words[method] for method in chosen))

    # The judged runs alone may be too few to show that the machine was busy.
    spoiled = compared.distinct(
        "base_method", compared.is_in("method", compared.with_spoiled_times())
    )
    work = replace(work.where(is_judged).noting(*notes), spoiled=tuple(spoiled))
    counts = np.array([tried[base] for base in work.texts["base_method"]])
    work = work.assign(tried=counts[work.columns["base_method"]])
    # From here on, all settings of a method go by one name.
    work = work.renamed("method", "base_method", {base: base for base in tried})
    work = work.renamed("settings", "base_method", dict.fromkeys(tried, "{}"))
    return work.renamed("setting", "base_method", settings)


def _best(work: Work, measure: str) -> str:
    """The method that would lead a ranking of this work. Empty if there is none."""
    matrix = WorkMatrix.of(work, measure)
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
        each = "; ".join(f"{counted(n, 'setting')} of {who}" for n, who in by_count[::-1].items())
        note = f"The methods were tuned unequally, and more settings are an advantage: {each}."
        notes.append(Note(note, MINOR))
    return notes
