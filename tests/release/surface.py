"""What users may rely on, as plain data.

At a release, ``python -m tests.release.surface > tests/release/COMMIT.json`` pins it.
"""

import dataclasses
import inspect
import json
from functools import cached_property

import typer.main

import symbench as sb
from symbench.cli import app
from symbench.harness.plugins.loading import REGISTRIES
from symbench.harness.suite.file import _ProblemTable, _SuiteFile, built_in_suites
from symbench.harness.suite.parameters import _FILE_KEYS
from symbench.harness.suite.plan import planned
from symbench.problems.base import PROBLEMS
from symbench.results.store.schema import SCHEMAS
from symbench.solvers.options import Options

REQUIRED = "(required)"


def signature(function):
    """A row for each parameter: its name, how it is passed, and its default."""
    return [
        [p.name, p.kind.name, REQUIRED if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    found = {}
    for name in sb.__all__:
        value = getattr(sb, name)
        if not (inspect.isclass(value) and issubclass(value, BaseException)):
            found[name] = signature(value)
        for member, method in inspect.getmembers(value) if inspect.isclass(value) else []:
            is_ours = (getattr(method, "__module__", None) or "").startswith("symbench")
            is_method = inspect.isroutine(method) and not isinstance(method, cached_property)
            if is_ours and is_method and not member.startswith("_"):
                found[f"{name}.{member}"] = signature(method)
    return found


def classes():
    """Each public class's attributes, and the public or built-in classes that it is one of."""
    found = {}
    for name in sb.__all__:
        if inspect.isclass(value := getattr(sb, name)):
            bases = [b for b in value.__mro__[1:] if b.__module__ == "builtins"]
            bases += [b for b in value.__mro__[1:] if b.__name__ in sb.__all__]
            members = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
            found[name] = sorted(m for m in members - set(dir(Exception)) if m[0] != "_")
            found[name] += [f"is a {base.__name__}" for base in bases]
    return found


def commands():
    """Each command's arguments in order, and its flags, in the form of a signature."""
    main = typer.main.get_command(app)
    found = {}
    for name, command in {"": main, **main.commands}.items():
        rows = found[f"symbench {name}".strip()] = []
        for p in command.params:
            default = REQUIRED if p.required else str(p.default)
            if p.param_type_name == "argument":
                rows.append([p.name, "POSITIONAL_ONLY", default])
            else:
                rows += [[flag, "KEYWORD_ONLY", default] for flag in p.opts]
    return found


def keys():
    """The keys of a suite, its options and each kind's parameters, in the form of a signature."""
    found = {
        table: [
            [key, "KEYWORD_ONLY", REQUIRED if field.is_required() else repr(field.default)]
            for key, field in model.model_fields.items()
        ]
        for table, model in (("suite", _SuiteFile), ("[[problems]]", _ProblemTable))
    }
    options = dataclasses.asdict(Options())
    found["[options]"] = [[key, "KEYWORD_ONLY", repr(value)] for key, value in options.items()]
    return found | {f"kind {kind.name}": signature(kind.component) for kind in PROBLEMS}


def names():
    found = {registry.what: [f"{e.name} {e.symbol}" for e in registry] for registry in REGISTRIES}
    found |= {f"methods of {e.name}": list(e.component.direct_methods) for e in PROBLEMS}
    found["keys of a file"] = list(_FILE_KEYS)
    for dataset, schema in SCHEMAS.items():
        found[f"columns of {dataset}"] = [f"{field.name} {field.type}" for field in schema]
    return {what: listed for what, listed in found.items() if listed}


def run_ids(suite):
    with planned(suite) as plan:
        return sorted(run.id for run in plan.runs())


if __name__ == "__main__":
    surface = {
        "signatures": signatures() | commands() | keys(),
        "members": classes() | names(),
        "run ids": {suite: run_ids(suite) for suite in built_in_suites()},
    }
    sections = (
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        + "\n}"
        for title, section in surface.items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
