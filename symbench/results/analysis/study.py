"""The runs that an analysis starts from: what each one is, and which are left out.

docs/statistics.md gives the rule.
"""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import InputError
from symbench.manifold.points import FEASIBILITY
from symbench.results.analysis import releases
from symbench.results.analysis.budgets import budget_columns, budget_names
from symbench.results.analysis.caveats import caveats, no_count_notes
from symbench.results.analysis.measures import MEASURES, is_timing
from symbench.results.analysis.notes import IMPORTANT, Note, left_out_note
from symbench.results.analysis.question import Only
from symbench.results.analysis.selection import chosen
from symbench.results.analysis.work import Work
from symbench.results.store.frames import group_numbers, objects
from symbench.results.store.identity import InstanceId, MethodId, identify, parse_settings
from symbench.results.store.reading import (
    STORE_KEY,
    Batch,
    Results,
    Store,
    as_results,
    batches_of,
    current_runs,
    load_rows,
    place_of,
    stored_runs,
    versions_of,
    written,
)
from symbench.results.store.record import NOT_APPLICABLE, short_hash
from symbench.results.store.schema import FAILURES, UNFINISHED
from symbench.results.store.starts import start_numbers
from symbench.solvers.options import BUDGET, OPTION_NAMES
from symbench.wording import listed

_FLAGS = ("unseen_work", "ignores_seed", "thinned", "descheduled")
"""A run that did not finish, or is of an earlier format, has no value in these."""
_OUTCOME = ["cost", "gradient_norm", "iterations"]

Source: TypeAlias = Store | pd.DataFrame
"""A store, or a selection of the rows of ``load(store).runs``."""


@dataclass(frozen=True)
class Study:
    """Some of a store's runs, with a note on each group of them that has been left out.

    ``runs`` has the store's columns, with names in ``instance`` and ``method`` that stand for one
    identity each. It adds ``distinct_seed``, ``code_age``, ``is_stale``, ``has_failed``,
    ``has_finished``, ``own_feasibility``, ``variant``, ``settings``, ``base_method``, ``is_own``,
    ``outside``, ``is_shared`` (whether the outside results have its problem too), ``release`` and
    ``is_named`` (see ``releases``), and the columns of the budget. A plug-in's own measures are not
    among its columns.
    """

    results: Results
    all_runs: pd.DataFrame
    """Every run, in reading order. The index of ``runs`` gives places in this table."""
    runs: pd.DataFrame
    instances: dict[str, InstanceId]
    methods: dict[str, MethodId]
    """The methods of all runs, so that no selection changes a name or a look."""
    notes: tuple[str, ...] = ()
    outside: dict[str, Results] = field(default_factory=dict)
    """The results that were added with ``against``, by the names in the column ``outside``."""

    @classmethod
    def of(cls, source: Source) -> "Study":
        """All the runs of a source. An ``Analysis`` has those of a question."""
        if isinstance(source, pd.DataFrame):
            return _selected_rows(source)
        results = as_results(source)
        study = results._study = results._study or _whole_store(results)
        if "runs" in vars(results) and len(results.runs) < len(study.runs):
            # The caller has put a selection of the rows in their place.
            return study.where(study.runs["record_id"].isin(results.runs["record_id"].tolist()))
        return study

    def batches(
        self, dataset: str, columns: Sequence[str], records: Collection[str]
    ) -> Iterator[Batch]:
        """Yield the rows of some records, from whichever store has each."""
        for name, results in self.outside.items():
            mark = outside_mark(name)
            ids = [record.removesuffix(mark) for record in records if record.endswith(mark)]
            records = [record for record in records if not record.endswith(mark)]
            for batch in batches_of(results, dataset, columns, ids):
                yield batch._replace(records=[record + mark for record in batch.records])
        yield from batches_of(self.results, dataset, columns, records)

    def loaded_runs(self, given: pd.DataFrame | None = None) -> pd.DataFrame:
        """The stores' rows as :func:`load` has them, by record. ``given`` replaces the user's."""
        tables = {"": self.results.runs if given is None else given}
        tables |= {outside_mark(name): results.runs for name, results in self.outside.items()}
        return pd.concat(
            rows.set_axis(rows["record_id"].astype(object) + mark) for mark, rows in tables.items()
        )

    @property
    def base_methods(self) -> dict[str, MethodId]:
        """The methods without their swept options, under the names in ``base_method``."""
        return {base_name(name, method): method.base for name, method in self.methods.items()}

    def selected(self, only: Only) -> "Study":
        return self.where(chosen(self.runs, only))

    def of_kind(self, problem: str | None) -> "Study":
        return self if problem is None else self.selected({"problem": problem})

    def where(self, condition: Array | pd.Series) -> "Study":
        """The runs that the user asks for. The others need no note."""
        return self if condition.all() else replace(self, runs=self.runs[condition])

    def like(self, runs: pd.DataFrame) -> "Study":
        """Keep these runs, and those of the same methods and kinds that are not ``is_shared``."""
        has_method = self.runs["method"].isin(runs["method"])
        has_kind = self.runs["problem"].isin(runs["problem"])
        is_alike = has_method & has_kind
        return self.where(self.runs.index.isin(runs.index) | (is_alike & ~self.runs["is_shared"]))

    def without(self, left_out: pd.Series, reason: str, *, is_important: bool = False) -> "Study":
        """Leave runs out, and note how many of which methods, and why."""
        if not left_out.any():
            return self
        weight = float(left_out.mean()) if is_important else 0.0
        note = left_out_note(self.runs.loc[left_out, "method"], reason, weight)
        return replace(self, runs=self.runs[~left_out], notes=(*self.notes, note))

    def newest_code(self, *, on_each_instance: bool = False) -> "Study":
        """Leave out a method's earlier versions, wherever they would meet a later one."""
        study = self.where(~releases.is_superseded(self.runs) | self.runs["is_named"])
        ages = study.runs["code_age"]
        if not ages.any():
            return study
        keys = ["scheme", "solver", "label", *(["instance"] if on_each_instance else [])]
        newest = study.runs.groupby(keys, dropna=False)["code_age"].transform("min")
        return study.without(
            ages > newest, "stale, and newer code has run since", is_important=True
        )

    def naming(self, names: Collection[str]) -> "Study":
        """Have these methods of the reference shown, even where it has newer rows of them."""
        if not names:
            return self
        is_named = self.runs["is_named"] | releases.is_named(self.runs, names)
        return replace(self, runs=self.runs.assign(is_named=is_named))

    def timed_together(self) -> "Study":
        """Of the reference, keep the runs from one machine, since its releases had several."""
        is_elsewhere = releases.is_timed_elsewhere(self.runs)
        return self.without(is_elsewhere, "timed on another machine, so rank them by products")

    def applicable(self) -> "Study":
        """Leave out the runs of methods on costs that they cannot work with."""
        return self.without(self.runs["status"] == NOT_APPLICABLE, "not applicable to the cost")

    def finished(self) -> "Study":
        """Leave out the runs whose last values are no result."""
        study = self.applicable()
        return study.without(~study.runs["has_finished"], "failed or diverged", is_important=True)

    def among_rivals(self) -> "Study":
        """The runs that enter a result over several instances, with notes on them."""
        study = self.newest_code().applicable()
        return study.noting(study._unnamed_options_note())

    def counted_in(self, measure: str) -> "Study":
        """Leave out the runs whose work this measure does not see, and note any declared work."""
        if MEASURES[measure].is_timing:
            return self
        facts = Work.without_targets(self.runs)
        notes = no_count_notes(facts.where(facts.hides_work), measure)
        return self.where(~facts.hides_work).with_caveats([measure]).noting(*notes)

    def with_caveats(self, shown: Iterable[str]) -> "Study":
        """Add the notes for a result that shows these columns of the runs."""
        return self.noting(*caveats(Work.without_targets(self.runs), shown))

    def methods_where(self, condition: pd.Series) -> list[str]:
        return list(self.runs.loc[condition, "method"].unique())

    def why_no_times(self) -> str:
        """Why the outside runs' times cannot be set against the user's. Empty if they can."""
        if not self.outside:
            return ""
        runs = self.timed_together().runs
        ours = runs.loc[runs["is_own"], "hardware"].unique()
        foreign = runs[~runs["is_own"] & ~runs["hardware"].isin(ours)]
        if foreign.empty or not len(ours):
            return ""
        name, hardware = foreign[["outside", "hardware"]].iloc[0]
        return (
            f"seconds cannot be compared, because the methods marked [{name}] were timed on other "
            f"hardware ({hardware}) than yours ({ours[0]})"
        )

    def require_comparable(self, columns: Iterable[str]) -> None:
        """Raise InputError if one of these measures or columns is a time, and must not be used."""
        if any(map(is_timing, columns)) and (reason := self.why_no_times()):
            raise InputError(f"{reason}. Compare by products, or run the other methods yourself.")

    def one_hardware(self) -> "Study":
        """Keep the runs on the commonest hardware, so that their times can be compared."""
        hardware = commonest_hardware(self.runs)
        return self.without(self.runs["hardware"] != hardware, f"not timed on {hardware}")

    def one_budget(self) -> "Study":
        """For each instance and method, keep the largest of the budgets with most seeds."""
        runs, keys = self.runs, ["instance", "method"]
        if not (budget_names(runs) != "").any():
            return self
        seeds = runs.groupby([*keys, "budget_rank"])["distinct_seed"].transform("nunique")
        ordered = runs.assign(fewer=-seeds).sort_values(["fewer", "budget_rank"])
        kept = ordered.groupby(keys)["budget_rank"].transform("first").loc[runs.index]
        study = self.without(runs["budget_rank"] != kept, "the method is shown with another budget")
        named = study.runs.assign(name=budget_names(study.runs)).query("name != ''")
        groups = named.groupby("name", sort=False)["method"].unique()
        budgets = "; ".join(f"{name} for {listed(methods)}" for name, methods in groups.items())
        return study.noting(f"The budgets differ: {budgets}." if budgets else "")

    def noting(self, *notes: str) -> "Study":
        return replace(self, notes=(*self.notes, *filter(None, notes)))

    def best_costs(self, feasibility: float = FEASIBILITY) -> pd.Series:
        """For each run, its problem's known minimum, or else the lowest cost that a run ended at.

        All the store's runs count, so that a selection moves no target.
        """
        if self.runs["optimal_cost"].notna().all():
            return self.runs["optimal_cost"]
        runs = self.all_runs[self.all_runs["instance"].isin(self.runs["instance"].unique())]
        found = runs["cost"].where(runs["has_finished"] & (runs["feasibility"] <= feasibility))
        problem = [runs["instance"], runs["distinct_seed"]]
        lowest = found.where(runs["code_age"] == 0).groupby(problem).transform("min")
        lowest = lowest.fillna(found.groupby(problem).transform("min"))
        return runs["optimal_cost"].fillna(lowest).loc[self.runs.index]

    def stale_warning(self, *, with_count: bool = True) -> str:
        """Describe the stale runs. Empty if no run is stale."""
        if not (count := int(self.runs["is_stale"].sum())):
            return ""
        stored = stored_runs(self.results)
        stale = stored[stored["record_id"].isin(self.runs.loc[self.runs["is_stale"], "record_id"])]
        place, cause = place_of(self.results), versions_of(self.results).what_changed(stale)
        where = "the pack" if place.is_pack else place.given
        how_many = f"{count:,} of the {self.runs['is_own'].sum():,}" if with_count else "Some"
        return f"{how_many} runs in {where} are stale: {cause}"

    def _unnamed_options_note(self) -> str:
        """Names the options that differ between the runs, though the methods' names hide that.

        A built-in option may differ between instances unremarked, since each kind has defaults.
        """
        values: dict[tuple[str, str], set[object]] = {}
        rows = self.runs[["instance", "method", "options"]].drop_duplicates()
        for instance, method, options in rows.itertuples(index=False):
            in_method_name = dict(self.methods[method].settings)
            for name in parse_settings(options).keys() - {*BUDGET, *in_method_name}:
                among = instance if name in OPTION_NAMES else method
                values.setdefault((name, among), set()).add(parse_settings(options)[name])
        names = sorted({name for (name, _), found in values.items() if len(found) > 1})
        return Note(f"Not every run had the same {listed(names)}.", IMPORTANT) if names else ""


def outside_mark(name: str) -> str:
    """What ends the ids of outside runs and records, which the user's store may also have."""
    return f"@{short_hash(name)}"


def commonest_hardware(runs: pd.DataFrame) -> str:
    return str(next(iter(runs["hardware"].mode()), "unknown"))


def base_name(name: str, method: MethodId) -> str:
    """The name of a method without its swept options."""
    return str(method.base) if method.settings else name


def _whole_store(results: Results) -> Study:
    """The study of all a store's current runs, with the columns that Study describes."""
    # The copy joins the columns into blocks, without which pandas warns of each further one.
    runs, versions = current_runs(results).copy(), versions_of(results)
    identities = identify(runs, versions)
    instances, methods = identities.instances, identities.methods
    instance = pd.Index(list(instances), object).get_indexer(identities.instance)
    method = pd.Index(list(methods), object).get_indexer(identities.method)

    def spread(values: list[str | None], places: Array) -> pd.Series:
        return objects(np.array(values, object)[places], runs.index)

    runs = runs.assign(
        instance=identities.instance,
        parameters=spread([each.parameters for each in instances.values()], instance),
        method=identities.method,
        label=spread([each.label for each in methods.values()], method),
        base_method=spread([base_name(*named) for named in methods.items()], method),
        variant=spread([each.variant for each in methods.values()], method),
        settings=spread([json.dumps(dict(each.settings)) for each in methods.values()], method),
        code_age=np.array([each.age for each in methods.values()], int)[method],
        is_stale=versions.stale(runs),
        has_failed=runs["status"].isin(FAILURES),
        has_finished=~runs["status"].isin([*UNFINISHED, NOT_APPLICABLE]),
        **{name: runs[name].eq(True) for name in _FLAGS},
        is_own=True,
        release=objects(_releases(results, runs), runs.index),
        is_named=False,
        is_shared=True,
        is_merged=not place_of(results).is_pack or written(results).lineage["source"].notna().any(),
        outside=spread([None], 0 * method),
        own_feasibility=np.fmax(runs["feasibility"], runs["raw_feasibility"]),
        hardware=_known_hardware(runs),
        **budget_columns(runs),
    )
    runs["distinct_seed"] = _distinct_seeds(runs, instance, method)
    order = np.lexsort((runs["repeat"], runs["seed"], runs["budget_rank"], method, instance))
    runs = runs.take(order).reset_index(drop=True)
    return Study(results, runs, runs, instances, methods)


def _releases(results: Results, runs: pd.DataFrame) -> Array:
    if not place_of(results).is_reference:
        return np.full(len(runs), None)
    return np.array(runs["label"].astype(object).fillna(releases.FIRST_RELEASE), object)


def _distinct_seeds(runs: pd.DataFrame, instance: Array, method: Array) -> pd.Series:
    """For each run, the lowest seed that gives the same problem as its own.

    Two seeds do if some method starts and ends exactly alike on both. The start alone decides where
    the clock ended the runs. If the kind ignores the seed, the start may also differ by rounding.
    """
    start = runs["initial_cost"].astype(float)
    if runs["ignores_seed"].any():
        start = start.mask(runs["ignores_seed"] & start.notna(), start_numbers(runs, instance))
    is_start_enough = (runs["status"] == "time_limit") | runs["ignores_seed"]
    outcome = runs[_OUTCOME].astype(float).mask(is_start_enough, axis=0)
    alike = group_numbers(outcome.assign(instance=instance, method=method, start=start))
    seeds = runs["seed"]
    lowest = seeds.groupby(alike).transform("min").where(start.notna(), seeds)
    return lowest.groupby([instance, seeds]).transform("min").astype("int64")


def _selected_rows(rows: pd.DataFrame) -> Study:
    """The study of some rows of ``load(store).runs``, under the names in their ``method``."""
    if lacking := [name for name in ("run_id", "record_id", "method") if name not in rows]:
        raise InputError(
            "this needs a store, or rows of sb.load(store).runs with their columns run_id, "
            f"record_id and method. The table lacks {listed(lacking)}."
        )
    if STORE_KEY not in rows.attrs:
        raise InputError(
            "this table does not say which store it is from. Give rows of sb.load(store).runs, "
            "such as runs[runs['record_id'].isin(table['record_id'])], with their columns run_id, "
            "record_id and method. To analyse several stores, join them with sb.merge."
        )
    records = rows["record_id"].astype(object)
    study = _whole_store(load_rows(rows.attrs[STORE_KEY], records))
    study = study.where(study.runs["record_id"].isin(records))
    given = study.runs["record_id"].map(dict(zip(rows["record_id"], rows["method"], strict=True)))
    pairs = set(zip(study.runs["method"], given.astype(str), strict=True))
    if not len(pairs) == len(names := dict(pairs)) == len(set(names.values())):
        raise InputError("the column method must give each method one name of its own")
    methods = {
        names.get(name, name): method
        for name, method in study.methods.items()
        if name in names or name not in names.values()
    }
    given = given.astype(str).astype(object)
    bases = study.runs["base_method"].where(study.runs["settings"] != "{}", given)
    return replace(study, runs=study.runs.assign(method=given, base_method=bases), methods=methods)


def _known_hardware(runs: pd.DataFrame) -> pd.Series:
    """Fill in the hardware of killed runs.

    A killed run could not report its hardware. Take its worker's, or its instance's.
    """
    hardware = runs["hardware"]
    for column in ("worker", "instance") if hardware.hasnans else ():
        hardware = hardware.fillna(hardware.groupby(runs[column].fillna("")).transform("first"))
    return hardware.fillna(next(iter(hardware.dropna()), "unknown"))
