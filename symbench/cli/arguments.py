"""The flags that several commands share, and the KEY=VALUE words that they take."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any

from typer import Option

from symbench.errors import InputError
from symbench.harness.suite.syntax import comma_number
from symbench.results.analysis.question import Question
from symbench.toml import parse_toml

OnlyFlag = Annotated[
    list[str] | None,
    Option(
        metavar="[KEY=]VALUES",
        help="Keep only these runs: spsd, scheme=SRC,SRE, n=100, momentum=0.9.",
    ),
]
Plugins = Annotated[
    list[str] | None, Option(metavar="FILE", help="A .py or .m plug-in, beside the suite's own.")
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="[KIND.]KEY=VALUE", help="Override a key, option or parameter."),
]

Command = Callable[..., None]


def parse_overrides(words: list[str]) -> dict[str, object]:
    overrides = {}
    for word in words:
        key, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, got {word!r}")
        number = comma_number(text.strip())
        overrides[key.strip()] = _value(text) if number is None else number
    return overrides


def parse_selection(words: list[str] | None) -> dict[str, list[object]]:
    """Read the words of --only. A word with no key goes under "*"."""
    selection: dict[str, list[object]] = {}
    for word in words or []:
        keyed = re.fullmatch(r"\s*(\w+)\s*=(.*)", word, re.S)
        key, text = keyed.groups() if keyed else ("*", word)
        # A name stays text, and may hold commas: "SRE (rho=1, averaging=0)".
        is_name = key in ("method", "label", "instance") or (key == "*" and " " in text.strip())
        value = split_names(text) if is_name else _value(text)
        selection.setdefault(key, []).extend(value if isinstance(value, list) else [value])
    return selection


def split_names(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    return [name.strip() for name in re.split(r",(?![^()\[\]]*[)\]])", text)]


def parse_sizes(flag: str, words: list[str] | None) -> list[int] | None:
    if not words:
        return None
    try:
        return [int(size) for word in words for size in word.split(",")]
    except ValueError:
        given = " ".join(words)
        raise InputError(f"{flag} takes whole numbers, such as 10,100, got {given!r}") from None


def parse_legend_names(words: list[str]) -> dict[str, str]:
    """Read the words of --name.

    A method's own name may hold an equals sign, but only inside brackets.
    """
    names = {}
    for word in words:
        if not (found := re.fullmatch(r"((?:[^=(\[]|\([^)]*\)|\[[^]]*\])+)=(.*)", word, re.S)):
            raise InputError(f"--name takes METHOD=NAME, got {word!r}")
        names[found[1].strip()] = found[2].strip()
    return names


def _value(text: str) -> object:
    """A TOML value, a bare word, or a list of those with commas between."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except InputError:
        if "," in text or text.startswith("["):
            return [_value(item) for item in text.strip("[]").split(",")]
        return text.strip()


def parse_cluster_options(words: list[str]) -> dict[str, Any]:
    """Read the words of --cluster-option.

    A value is TOML, or else text as it stands, as 02:00:00 is. A dot in a key nests it.
    """
    options: dict[str, Any] = {}
    for word in words:
        key, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"--cluster-option takes KEY=VALUE, got {word!r}")
        value: Any = text
        with suppress(InputError):
            parsed = parse_toml(f"value = {text}")["value"]
            value = parsed if isinstance(parsed, int | str | list | dict) else text
        outer, dot, inner = key.strip().replace("-", "_").partition(".")
        if outer == "walltime":
            value = str(value)
        options[outer] = {**options.get(outer, {}), inner: value} if dot else value
    return options


def _switch(name: str, text: str) -> object:
    return Annotated[bool, Option(f"--{name}", help=text)]


_FLAGS = {
    "only": OnlyFlag,
    "tolerance": Annotated[
        float,
        Option(help="The share of the gap between the first cost and the minimum that may remain."),
    ],
    "absolute": _switch("absolute", "The tolerance is an error in the cost, and not a share."),
    "unprojected": _switch("unprojected", "Only a method's own feasible points reach a target."),
    "by": Annotated[
        str | None,
        Option(metavar="ERROR", help="Set the targets on this, such as state_error, not the cost."),
    ],
    "tuned": _switch(
        "tuned",
        "If an option has several values, show each method at its best one. That is chosen on half "
        "of the seeds and judged on the other half, in turn.",
    ),
    "tuned_by": Annotated[
        str | None,
        Option(metavar="UNIT", help="As --tuned, with the unit of work that chooses the settings."),
    ],
    "over": Annotated[
        str,
        Option(
            metavar="seeds|instances",
            help="Whether intervals hold for new seeds of these instances, or for other instances.",
        ),
    ],
    "baseline": Annotated[
        str | None,
        Option(metavar="METHOD", help="Set every other method against this one, each pair alone."),
    ],
    "against": Annotated[
        list[str] | None,
        Option(
            metavar="reference|PACK",
            help="Add the methods of the results that come with symbench, or of a pack.",
        ),
    ],
}


def with_question(*parts: str) -> Callable[[Command], Command]:
    """Give a command the flags for some parts of the question, or for all.

    The command gets their values as keywords.
    """
    names = [name for name in _FLAGS if name.removesuffix("_by") in parts or not parts]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def extended(**arguments: Any) -> None:
            if measure := arguments.pop("tuned_by", None):
                arguments["tuned"] = measure
            command(**arguments | {"only": parse_selection(arguments["only"])})

        # Typer makes a command's flags from its signature.
        *others, _ = signature(command).parameters.values()
        flags = [
            Parameter(
                name,
                Parameter.KEYWORD_ONLY,
                default=None if name == "against" else getattr(Question, name, None),
                annotation=_FLAGS[name],
            )
            for name in names
        ]
        vars(extended)["__signature__"] = signature(command).replace(parameters=[*others, *flags])
        extended.__annotations__ = {each.name: each.annotation for each in [*others, *flags]}
        return extended

    return decorate
