"""The rows of the histories that rankings need. A thin pack keeps only those.

A ladder from 0.1 to 10⁻ᵈ has steps of (d − 1)/10 decades. So the rows at which a run first passes
each tenth of a decade serve every tolerance that is a power of ten.
"""

from collections.abc import Iterator

import numpy as np

from symbench.arrays import Array
from symbench.results.analysis.budgets import differing_limits, rows_at_limits
from symbench.results.analysis.caveats import THIN_TARGETS
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.study import Study
from symbench.results.analysis.targets import cost_terms, first_rows_on_target, first_rows_under

_GRADIENT_LEVELS = 10.0 ** np.arange(0, -17, -1)
"""Where a rival's gradient tolerance, if it is a power of ten, would have ended the run."""
_COLUMNS = ("cost", "gradient_norm", "feasibility", "raw_feasibility")


def needed_rows(study: Study) -> Iterator[tuple[str, Array]]:
    """Yield each run's record, with the places of the rows to keep in its history."""
    runs = study.runs.assign(lowest=study.best_costs()).set_index("record_id")
    limits = differing_limits(study.runs)
    columns = sorted({*_COLUMNS, *(c for m in MEASURES.values() for c in m.in_history)})
    for batch in study.batches("history", columns, runs.index):
        chosen = runs.loc[batch.records]
        terms = cost_terms(*chosen[["initial_cost", "lowest"]].to_numpy(float).T)
        norms, raw = batch.columns["gradient_norm"], batch.columns["raw_feasibility"]
        crossings = [
            first_rows_on_target(terms, np.array(THIN_TARGETS), batch, unprojected=unprojected)
            for unprojected in (False, True)
        ]
        crossings.append(
            first_rows_under(np.tile(_GRADIENT_LEVELS, (len(chosen), 1)), norms, batch)
        )
        work = {name: measure.so_far(batch.columns) for name, measure in MEASURES.items()}
        each = chosen["instance"].items(), batch.starts, batch.ends, np.hstack(crossings)
        for (record, instance), first, end, crossed in zip(*each, strict=True):
            span, last = slice(first, end), end - first - 1
            history = {name: so_far[span] for name, so_far in work.items()}
            stops = rows_at_limits(history, norms[span], limits.get(instance, ()))
            farthest = np.nan_to_num(raw[span]).argmax()
            yield record, np.unique([0, last, farthest, *stops, *np.minimum(crossed - first, last)])
