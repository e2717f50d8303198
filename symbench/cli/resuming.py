"""``symbench run STORE``: planning from the suites and plug-ins that a store has kept."""

import shlex
import tempfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from symbench.cli.arguments import parse_overrides, parse_selection
from symbench.cli.output import say
from symbench.errors import InputError
from symbench.harness.suite.commands import Invocation
from symbench.harness.suite.file import built_in_suites
from symbench.harness.suite.plan import Plan, Resumed, planned
from symbench.results.analysis.selection import ANY_AXIS, chosen, comparable, requested
from symbench.results.store.namesakes import stored_id
from symbench.results.store.packs import MANIFEST, REFERENCE, STORE
from symbench.results.store.reading import Results, plans_of
from symbench.results.store.recipes import FOLDER, Recipe, read_recipe, read_source
from symbench.results.store.status import run_states
from symbench.wording import counted, some

_METHOD_AXES = ("scheme", "metric", "retraction", "solver")
_CODE_SUFFIXES = (".py", ".m")


def is_store(name: str) -> bool:
    """Whether ``run`` is given a store, and not a suite. Raises InputError for a pack."""
    path = Path(name)
    if name.lower() in built_in_suites():
        return False
    is_in_pack = path.resolve().name == STORE and (path.resolve().parent / MANIFEST).is_file()
    is_archive = path.suffix.lower() == ".zip" or (name == REFERENCE and not path.exists())
    if is_in_pack or is_archive or (path / MANIFEST).is_file():
        raise InputError(
            f"{name} is a pack, and no runs are added to a pack. Its README.md has the commands "
            "that repeat them. Read its plug-ins first."
        )
    return (path / "runs").is_dir()


def plans_to_resume(asked: Invocation) -> Generator[Plan, None, None]:
    """Yield each plan with its plug-ins loaded. The suite of ``asked`` is the store."""
    results = Results(str(asked.suite))
    rows = plans_of(results).sort_values("time", kind="stable", na_position="first")
    rows = rows.drop_duplicates("run_id", keep="last")
    recipes = {key: read_recipe(results.directory, key) for key in rows["recipe"].dropna().unique()}
    usable = {key: recipe for key, recipe in recipes.items() if recipe and recipe.command}
    is_addition = bool(asked.plugins or asked.overrides or asked.label)
    if not is_addition:
        rows = rows[chosen(rows, asked.only)]
        states = run_states(results)
        unfinished = ~rows["run_id"].isin(states.index[states == "done"])
        _report_unusable(rows[unfinished], usable, results.directory)
        rows = rows[rows["recipe"].isin(rows.loc[unfinished, "recipe"])]
    elif not usable:
        raise InputError(_no_suite(results.directory, "its runs"))

    groups = [part for key, part in rows.groupby("recipe", sort=False) if key in usable]
    for part in _with_all_problems(groups) if is_addition else groups:
        with _kept_files(results.directory, usable[part["recipe"].iloc[0]]) as kept:
            wanted = _extended(kept, asked) if is_addition else kept
            with planned(
                wanted.suite, wanted.only, wanted.overrides, wanted.label, wanted.plugins
            ) as plan:
                if is_addition:
                    yield replace(plan, resumed=Resumed({"command": asked.command()}))
                else:
                    same = part.iloc[0][["command", "recipe", "plugins"]].to_dict()
                    yield replace(plan, resumed=Resumed(same, set(map(stored_id, part["run_id"]))))


def _report_unusable(rows: pd.DataFrame, usable: dict[str, Recipe], directory: Path) -> None:
    lost = rows[~rows["recipe"].isin(usable)]
    if len(lost):
        what = f"{counted(len(lost), 'unfinished run')} of {some(lost['suite'].unique())}"
        if len(lost) == len(rows):
            raise InputError(_no_suite(directory, what))
        say(f"warning: {_no_suite(directory, what)}")


def _no_suite(directory: Path, what: str) -> str:
    return (
        f"{directory} has not kept the suite behind {what}. It keeps none that came from a dict, a "
        "notebook or symbench 0.3. Run that suite again as it was run before."
    )


def _with_all_problems(groups: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """The fewest of these plans that have all the problems. The oldest of equals is the owner's."""
    problems = [set(zip(part["instance"], part["seed"], strict=True)) for part in groups]
    kept, covered = [], set[tuple[str, int]]()
    for place in sorted(range(len(groups)), key=lambda place: -len(problems[place])):
        if not problems[place] <= covered:
            kept.append(groups[place])
            covered |= problems[place]
    return kept


@contextmanager
def _kept_files(directory: Path, recipe: Recipe) -> Iterator[Invocation]:
    """Write a recipe's files to a temporary folder, and name the code among them."""
    contents = {name: read_source(directory, hashed) for name, hashed in recipe.files.items()}
    if lacking := [name for name, content in contents.items() if content is None]:
        raise InputError(
            f"{directory} has no copy of {some(lacking)}, as it keeps only the smallest files of a "
            "suite. Run the suite from its own files."
        )
    if code := [name for name in contents if name.lower().endswith(_CODE_SUFFIXES)]:
        named = (f"{name} (sources/{recipe.files[name][:8]}…)" for name in code)
        say(f"Running code that is kept in {directory}: {some(named)}.")
    with tempfile.TemporaryDirectory(prefix="symbench-") as folder:
        for name, content in contents.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content or b"")
        words = shlex.split(recipe.command or "")
        yield _parsed([word.replace(FOLDER, Path(folder).as_posix()) for word in words])


def _parsed(words: list[str]) -> Invocation:
    """Undo ``Invocation.command``."""
    _, _, suite, *rest = words
    values: dict[str, list[str]] = {"--plugin": [], "--set": [], "--only": [], "--label": []}
    for flag, value in zip(rest[::2], rest[1::2], strict=True):
        values[flag].append(value)
    only, overrides = parse_selection(values["--only"]), parse_overrides(values["--set"])
    return Invocation(
        suite, only, overrides, next(iter(values["--label"]), None), [*values["--plugin"]]
    )


def _extended(kept: Invocation, asked: Invocation) -> Invocation:
    """A kept command with the user's own flags. Those choose the methods anew."""
    only: dict[str, list[object]] = {}
    with planned(kept.suite, kept.only, kept.overrides, kept.label, kept.plugins) as plan:
        methods = plan.methods()
    names = {comparable(getattr(method, axis)) for method in methods for axis in _METHOD_AXES}
    for key, value in requested(kept.only):
        if key not in _METHOD_AXES and not (key == ANY_AXIS and comparable(value) in names):
            only.setdefault(key, []).append(value)
    given = {Path(plugin).name for plugin in asked.plugins}
    return Invocation(
        kept.suite,
        only | dict(asked.only or {}),
        {**kept.overrides, **asked.overrides},
        asked.label or kept.label,
        [*(plugin for plugin in kept.plugins if Path(plugin).name not in given), *asked.plugins],
    )
