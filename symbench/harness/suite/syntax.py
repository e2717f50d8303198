"""TOML as people write it in suite files and after --set, with decimal commas."""

import re
from collections.abc import Callable
from typing import Any

from symbench.errors import InputError
from symbench.toml import QUOTED_OR_COMMENT, TomlSyntaxError, parse_toml

_DECIMAL_COMMA = r"[-+]?(?:0,\d+(?:[eE][-+]?\d+)?|\d+,\d+[eE][-+]?\d+)"
_COMMA_MARK = "\0comma "


class CommaNumber(float):
    """A value such as 0,1, which may be a decimal or a list of two. As a float it is the first."""

    text: str

    def __new__(cls, text: str) -> "CommaNumber":
        number = super().__new__(cls, text.replace(",", "."))
        number.text = text
        return number

    def __getnewargs__(self) -> tuple[str]:  # type: ignore[override]
        return (self.text,)

    def resolve(self, name: str, check: Callable[[Any], object]) -> Any:
        """Decide whether this is one decimal or a list of two numbers, and return that.

        ``check`` raises ValueError for a value that the key ``name`` cannot have. If it accepts
        both readings, InputError is raised.
        """
        try:
            items = parse_toml(f"items = [{self.text}]")["items"]
            for item in items:
                check(item)
        except ValueError:
            return float(self)
        try:
            check(float(self))
        except ValueError:
            return items
        raise InputError(
            f"{name} = {self.text} can be read in two ways. Write {float(self):g} for one number, "
            f"or [{self.text}] for two."
        )


def comma_number(text: str) -> CommaNumber | None:
    return CommaNumber(text) if re.fullmatch(_DECIMAL_COMMA, text) else None


def parse_suite(text: str) -> dict[str, object]:
    """TOML, and also 1.0D+00 and a decimal comma, which gives a :class:`CommaNumber`."""
    without_comments = QUOTED_OR_COMMENT.sub(lambda m: "" if m[0][0] == "#" else m[0], text)
    if (place := without_comments.find("\ufffd")) >= 0:
        line = without_comments.count("\n", 0, place) + 1
        raise InputError(f"line {line} is in an unknown encoding. Save the file as UTF-8.")
    try:
        return parse_toml(text)
    except TomlSyntaxError:
        pieces = QUOTED_OR_COMMENT.split(text)
    # The even pieces are those outside strings and comments.
    pieces[::2] = map(_respelled, pieces[::2])
    try:
        return _with_comma_numbers(parse_toml("".join(pieces)))
    except TomlSyntaxError:
        # Once more with points for those commas, so that the error quotes no mark of ours.
        return parse_toml(re.sub(r'"\\u0000comma ([^,"]*),([^"]*)"', r"\1.\2", "".join(pieces)))


def _respelled(code: str) -> str:
    """Rewrite TOML outside its strings, so that a TOML parser accepts it.

    1.0D+00 becomes 1.0e+00. A number with a decimal comma becomes a string that starts with
    _COMMA_MARK, which ``_with_comma_numbers`` finds after parsing.
    """
    code = code.replace("\xa0", " ")
    code = re.sub(r"(?<![\w.-])([-+]?\d+(?:[.,]\d+)?)[dD]([-+]?\d+)\b", r"\1e\2", code)
    return re.sub(rf"(=[ \t]*)({_DECIMAL_COMMA}|[-+]?\d+,0\b)", r'\1"\\u0000comma \2"', code)


def _with_comma_numbers(value: Any) -> Any:
    """Turn the marks of decimal commas into numbers."""
    if isinstance(value, dict):
        return {key: _with_comma_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_comma_numbers(item) for item in value]
    if isinstance(value, str) and re.fullmatch(rf"{_COMMA_MARK}[-+]?\d+,\d+([eE][-+]?\d+)?", value):
        return CommaNumber(value.removeprefix(_COMMA_MARK))
    return value
