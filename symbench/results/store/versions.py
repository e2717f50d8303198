"""Which code made each row: the current row of a run, stale rows, and earlier versions."""

import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from symbench.fingerprints.outline import EVERYTHING
from symbench.fingerprints.reach import NumericalCode
from symbench.fingerprints.source import read_leniently, source_fingerprint
from symbench.results.store.schema import FAILURES
from symbench.solvers.options import OPTION_NAMES

CODE_COLUMNS = ["fingerprint", "reach_fingerprint"]
_SAME_START = 1e-6
"""The relative difference between two starting costs that rounding on other hardware can explain,
also in a cost that cancels."""


def code_of(runs: pd.DataFrame) -> pd.Series:
    """The hashes that decide whether a row is stale. A row of format 1 reaches all the code."""
    return runs["reach_fingerprint"].fillna(runs["fingerprint"]).fillna("").astype(str)


def current(runs: pd.DataFrame, plans: pd.DataFrame) -> pd.DataFrame:
    """Keep one row of each run: its newest, in the code that was last planned if that has a row.

    A failure never hides a finding of the same code.
    """
    runs = runs.sort_values("time", kind="stable")
    if runs["run_id"].is_unique:
        return runs
    plans = plans.sort_values("time", na_position="first")
    planned = runs["run_id"].map(dict(zip(plans["run_id"], plans["fingerprint"], strict=True)))
    is_planned = code_of(runs) == planned
    runs = runs[is_planned | ~is_planned.groupby(runs["run_id"]).transform("any")]
    code = code_of(runs)
    runs = runs[code == code.groupby(runs["run_id"]).transform("last")]
    finding_last = runs.iloc[np.argsort(~runs["status"].isin(FAILURES).to_numpy(), kind="stable")]
    return finding_last.drop_duplicates("run_id", keep="last").sort_values("time", kind="stable")


def plugin_files(text: str) -> dict[str, list[str]]:
    """A plan's ``plugins``: the paths behind each digest. Format 1 has one path, and no list."""
    return {
        d: [paths] if isinstance(paths, str) else paths for d, paths in json.loads(text).items()
    }


class Versions:
    """Judges rows by a store's ``stored`` rows, its ``plans``, and the code that is on disk now."""

    def __init__(self, directory: Path, stored: pd.DataFrame, plans: pd.DataFrame) -> None:
        self._directory, self._stored, self._plans = directory, stored, plans

    def stale(self, runs: pd.DataFrame) -> pd.Series:
        """For each row, whether other numerical code or a since-edited plug-in made it.

        A labelled run is kept on purpose, and so is the unlabelled one before it. Those are stale
        only if their own label has been planned or run with other code since.
        """
        made, unchanged = code_of(runs), self._unchanged_plugins()
        core = runs["reach"].fillna(EVERYTHING).astype(str).map(NumericalCode().fingerprint)
        edited_plugins = {digest for digest, same in unchanged.items() if not same}
        replaced = self._replaced_plugins()
        planned = self._plans.groupby("run_id")["fingerprint"].agg(set).to_dict()
        edited, redone = [], []
        for run_id, label, code, now in zip(runs["run_id"], _labels(runs), made, core, strict=True):
            then, *plugins = code.split("+")
            edited.append(then != now or not edited_plugins.isdisjoint(plugins))
            redone.append(
                code not in planned.get(run_id, {code})
                or any((label, own) in replaced and not unchanged.get(own) for own in plugins)
            )
        same_method = [runs["problem"], runs["scheme"], runs["solver"]]
        labelled_at = runs["time"].where(runs["label"].notna())
        is_kept = runs["label"].notna() | (
            runs["time"] < labelled_at.groupby(same_method).transform("max")
        )
        return (~is_kept & np.array(edited, bool)) | np.array(redone, bool)

    def method_ages(self, runs: pd.DataFrame) -> pd.Series:
        """For each row, 0 if the present version of its method made it, 1 for the one before, ...

        A method that has only one version in ``runs`` has age 0, even if that version is stale.
        """
        rows = runs[["problem"]].assign(family=_families(runs), made=_hashes(runs["fingerprint"]))
        if (rows.groupby("family")["made"].nunique() <= 1).all():
            return pd.Series(0, index=runs.index)
        rows = rows.assign(code=_hashes(code_of(runs)), stale=self.stale(runs))
        rows = rows.assign(asked=self._last_asked(runs))
        rows = rows.sort_values(["stale", "asked"], ascending=[True, False])
        ages = pd.Series(0, index=runs.index)
        for _, family in rows.groupby("family"):
            fresh = set(family.loc[~family["stale"], "made"])
            for _, kind in family.groupby("problem"):
                # If the code of a fresh run also made these, only their problem has changed since.
                is_behind = bool(fresh) and not any(own <= kind["made"].iloc[0] for own in fresh)
                ages[kind.index] = pd.factorize(kind["code"])[0] + int(is_behind)
        return ages

    def instance_ages(self, runs: pd.DataFrame) -> pd.Series:
        """For each row, 1 if an edit has since changed the problem that it solved, and else 0.

        One file often holds both a problem and a method, so a hash cannot show which of them was
        edited. The cost at the start and the known minimum can.
        """
        values = ["initial_cost", "optimal_cost"]
        rows = runs[["instance", "seed", *values]].assign(made=_hashes(runs["fingerprint"]))
        if rows["made"].nunique() <= 1:
            return pd.Series(0, index=runs.index)
        rows = rows.assign(asked=self._last_asked(runs)).sort_values("asked")
        solved = rows.dropna(subset="initial_cost")
        newest = solved.groupby(["instance", "seed"])[[*values, "made"]].transform("last")
        own, reference = solved[values].to_numpy(float), newest[values].to_numpy(float)
        scale = np.nanmax(np.abs(reference), axis=1, keepdims=True, initial=0)
        differs = (np.abs(own - reference) > _SAME_START * scale).any(axis=1)
        changed = zip(solved[differs].itertuples(), newest.loc[differs, "made"], strict=True)
        earlier = {(r.instance, r.made) for r, now in changed if r.made - now and now - r.made}
        keys = zip(rows["instance"], rows["made"], strict=True)
        return pd.Series([int(key in earlier) for key in keys], rows.index, int).loc[runs.index]

    def _unchanged_plugins(self) -> dict[str, bool]:
        """For the digest of each plug-in whose files can be read, whether they still have it."""
        unchanged = {}
        for text in self._plans["plugins"].dropna().unique():
            for digest, paths in plugin_files(text).items():
                with suppress(OSError):
                    sources = [read_leniently(self._directory / path) for path in paths]
                    unchanged[digest] = source_fingerprint(sources) == digest
        return unchanged

    def _replaced_plugins(self) -> set[tuple[str, str]]:
        """Each label and digest such that a method has since run on the same kind without it.

        This shows an edit where there is no file to look at, as for a notebook's plug-in.
        """
        last_used: dict[tuple[str, str], pd.Timestamp] = {}
        uses = defaultdict(list)
        for label, method, digests, asked in self._uses():
            uses[label, method].append((digests, asked))
            last_used |= {(label, digest): asked for digest in digests}
        return {
            (label, digest)
            for (label, _), (*earlier, (latest, asked)) in uses.items()
            for digests, _ in earlier
            for digest in digests - latest
            if last_used[label, digest] < asked
        }

    def _uses(self) -> Iterator[tuple[str, tuple[str, ...], frozenset[str], pd.Timestamp]]:
        """The last time that each label ran a method on a kind with some plug-ins, oldest first."""
        stored = self._stored
        rows = stored[["problem", "scheme", "solver"]].assign(label=_labels(stored))
        rows["digests"] = _hashes(code_of(stored).str.replace(r"^[^+]*\+?", "", regex=True))
        rows["asked"] = self._last_asked(stored)
        rows = rows.sort_values("asked").drop_duplicates(rows.columns[:-1], keep="last")
        for *method, label, digests, asked in rows.itertuples(index=False):
            yield label, tuple(method), digests, asked

    def _last_asked(self, runs: pd.DataFrame) -> pd.Series:
        """When each row was made, or when a suite last planned its run with its code, if later."""
        planned = self._plans.groupby(["run_id", "fingerprint"])["time"].max()
        keys = pd.MultiIndex.from_arrays([runs["run_id"], code_of(runs)])
        times = planned.reindex(keys).set_axis(runs.index)
        return times.where(times > runs["time"], runs["time"])


def _labels(runs: pd.DataFrame) -> pd.Series:
    return runs["label"].fillna("")


def _families(runs: pd.DataFrame) -> pd.Series:
    """A number for each scheme, solver and label. All settings of those share their code."""
    return runs.groupby(["scheme", "solver", "label"], dropna=False).ngroup()


def _hashes(fingerprints: pd.Series) -> pd.Series:
    """The hashes in each fingerprint, as a set. It also lists options, which are no code."""
    texts = fingerprints.fillna("").astype(object)
    return texts.map({t: frozenset(t.split("+")) - {"", *OPTION_NAMES} for t in texts.unique()})
