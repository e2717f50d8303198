"""What the column ``error`` says of some runs, in a few lines, for the end of ``symbench run``."""

import pandas as pd

from symbench.results.analysis.notes import DECISIVE, ESSENTIAL, MINOR, Note
from symbench.results.store.record import NOT_APPLICABLE
from symbench.wording import counted, some

_MOST_MESSAGES = 10
"""Of each sort. A message may hold a number, and then no two runs have the same."""


def remarks(runs: pd.DataFrame) -> list[str]:
    """A line for each different failure and remark, and one for all that were not applicable."""
    lines: list[str] = []
    failed = runs[runs["has_failed"]].drop_duplicates("error")
    for row in failed.head(_MOST_MESSAGES).itertuples():
        text = f"{row.status}: {row.instance}, {row.method}, seed {row.seed}: {row.error}"
        lines.append(Note(text, ESSENTIAL))
    remarked = runs[runs["has_finished"]].dropna(subset="error")
    for row in remarked.drop_duplicates(["instance", "error"]).head(_MOST_MESSAGES).itertuples():
        lines.append(Note(f"note: {row.instance}, {row.method}: {row.error}", DECISIVE))
    skipped = runs[runs["status"] == NOT_APPLICABLE]
    if len(skipped):
        kinds = skipped["problem"].unique()
        where = kinds[0] if len(kinds) == 1 else counted(len(kinds), "kind") + " of problem"
        reason = skipped["error"].iloc[0]
        text = f"not applicable: {some(skipped['method'].unique())} on {where}: {reason}"
        lines.append(Note(text, MINOR))
    return lines
