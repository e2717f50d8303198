"""A table as a journal prints it, in LaTeX that needs only booktabs and longtable.

The table has plain headings, each figure beside its interval, and few columns. It fits the text of
an ``article``, by widths that are estimated from those of Computer Modern. A table that is too wide
gets smaller type, and then is divided into several that share their first columns.
"""

import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from symbench.report.brief import is_effects, is_ranking, plain_verdicts, solved_of_problems
from symbench.report.cells import GROUPS, INTERVAL, cell, column_cells, has_intervals
from symbench.results.analysis.standings import COLUMN_MEANINGS
from symbench.results.analysis.verdicts import FASTER, LEADER, SLOWER, TIED
from symbench.wording import printable

_TEXT_WIDTH = 330.0
"""Points: an article's 345 at 10 pt, less a paragraph's indent."""
_MOST_LINES = 36
"""A longer table would not fit on a page with its caption."""
_BOLD = 1.16
"""How much wider bold type is."""
_LETTER_WIDTHS = {
    **dict.fromkeys("il.,:;[]'!|", 2.9),
    **dict.fromkeys(" -fjtrs()I", 3.9),
    **dict.fromkeys("mw%+<>#&@", 8.4),
    **dict.fromkeys("MW", 10.3),
    "=": 13.3,  # With the spaces that mathematics puts around it.
}
"""Points. Other capitals take 7.6, digits 5 and all else 5.3."""
_NUMBER = r"-?(?:\d+\.?\d*(?:e[-+]\d+)?|inf)"
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_OTHER_LETTERS = "ßæÆøØœŒłŁı"
"""LaTeX sets these as they are, though they are no plain letter with an accent."""

_HEADINGS = {
    "iterations": "Steps",
    "seconds": "Time (s)",
    "seconds_per_iteration": "Time per step (s)",
    "setup_seconds": "Set-up time (s)",
    "tried": "Settings tried",
    "won": "Instances won: lost",
    "penalties": "Share from penalties",
}
"""Any other column's heading is its name, with spaces and a capital."""
_RANKING = ("method", "setting", "tried", "solved", "ratio", "low", "high", "won")
"""The columns of a ranking for which a journal's page has room."""
_SHARES = ("targets_reached", "penalties")
_KEYS = ("method", "source", "level", "baseline", "measure", *GROUPS)
"""The columns that say what a row is about, as the first one always does."""


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.capitalize() if letter.isupper() else name}$"


_SYMBOLS = {
    "−": "-", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx", "±": r"\pm",
    "×": r"\times", "·": r"\cdot", "∞": r"\infty", "∇": r"\nabla", "∂": r"\partial",
    "√": r"\surd", "→": r"\to", "‖": r"\|", "°": r"^\circ", "ϵ": r"\epsilon", "ϕ": r"\phi",
    "ϑ": r"\vartheta", "µ": r"\mu", "ℓ": r"\ell",
}  # fmt: skip
_ESCAPES = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"},
    **{"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\dots{}"},
    **{symbol: f"${command}$" for symbol, command in _SYMBOLS.items()},
    # These Greek letters have no command, since they look like Latin ones.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{letter: _greek(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"},
}


class _Size(NamedTuple):
    command: str
    scale: float
    """The letters' widths, relative to those at the normal size."""
    gap: float
    """Points on either side of a column."""
    widest: float = 105.0
    """Points at normal size. Longer text is wrapped."""


_SIZES = [
    _Size("", 1.0, 6.0),
    _Size(r"\small", 0.925, 4.0),
    _Size(r"\footnotesize", 0.85, 3.0),
    _Size(r"\scriptsize", 0.79, 2.0, 65.0),
]
_SMALLEST_DIVIDED = _SIZES[-2]
"""Still smaller type is only worth it if that keeps the table whole."""


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: list[str]
    is_number: bool
    is_key: bool = False
    """Whether it says what a row is about, and so is repeated if the table is divided."""


@dataclass(frozen=True)
class _JournalTable:
    columns: list[_Column]
    groups: list[str]
    """For each row, the heading that it stands under. Empty if there are none."""
    is_bold: list[bool]
    notes: list[str]


def latex(frame: pd.DataFrame) -> str:
    """The table, and then its sentences and notes as comments."""
    table = _for_journal(frame)
    fitting = (size for size in _SIZES if _fits(table, table.columns, size))
    size = next(fitting, _SMALLEST_DIVIDED)
    parts = [_tabular(table, part, size) for part in _divided(table, size)]
    text = "\n\\par\\medskip\n".join(parts)
    if size.command:
        text = f"{{{size.command}\\setlength{{\\tabcolsep}}{{{size.gap:g}pt}}%\n{text}\\par}}"
    return "".join(f"{line}\n" for line in [text, *(f"% {note}" for note in table.notes)])


def _for_journal(frame: pd.DataFrame) -> _JournalTable:
    """Arrange a table. Rankings and effects show their verdicts as bold rows."""
    notes, is_bold = list(frame.attrs.get("notes", [])), [False] * len(frame)
    measure = frame.attrs.get("measure")
    grouping = [name for name in GROUPS if name in frame] if "method" in frame else []
    sentences = frame.attrs.get("sentences", [])
    if is_ranking(frame):
        verdicts = plain_verdicts(frame)
        is_bold = [verdict in (LEADER, TIED) and LEADER in verdicts for verdict in verdicts]
        if any(is_bold):
            notes.append("Bold: the leader, and the methods that are tied with it.")
        frame = frame.assign(solved=solved_of_problems(frame)).drop(columns=["problems", "verdict"])
        if {"won", "lost"} <= set(frame.columns):
            split = frame["won"].astype(str) + ":" + frame["lost"].astype(str)
            frame = frame.assign(won=split.where(split != "0:0", "")).drop(columns="lost")
        # Other columns need their room. A note gives the largest share of penalties.
        has_penalties = (
            "setting" not in frame and "penalties" in frame and frame["penalties"].gt(0).any()
        )
        shown = {*_RANKING, "penalties"} if has_penalties else {*_RANKING}
        frame = frame.drop(columns=list(COLUMN_MEANINGS.keys() - shown), errors="ignore")
    elif is_effects(frame):
        is_bold, grouping = frame["verdict"].isin([FASTER, SLOWER]).tolist(), ["problem"]
        notes.append("Bold: the ratio is shown to differ from 1.")
        frame = frame.drop(columns="verdict")
    if measure:
        notes.append(f"Each entry is the median of {measure}.")

    groups = [", ".join(filter(None, map(cell, row))) for row in frame[grouping].to_numpy(object)]
    frame = frame.drop(columns=[*grouping, "more_seeds"], errors="ignore")
    columns = [
        column
        for column in _columns(frame, is_wide=bool(measure))
        if any(column.cells) or frame.empty
    ]
    return _JournalTable(
        columns, groups, is_bold, [printable(text) for text in [*sentences, *notes]]
    )


def _columns(frame: pd.DataFrame, is_wide: bool) -> list[_Column]:
    """Make the columns.

    In a wide table, the numbers' headings are methods' names, and stay as they are.
    """
    texts = {str(name): column_cells(name, column.tolist()) for name, column in frame.items()}
    ranges = {name: (f"{name}_q1", f"{name}_q3", "quartiles") for name in texts}
    ranges = {name: ends for name, ends in ranges.items() if ends[0] in texts and ends[1] in texts}
    if has_intervals(frame):
        ranges["ratio"] = "low", "high", INTERVAL
    merged = {end for ends in ranges.values() for end in ends[:2]}

    columns = []
    for place, (name, kind) in enumerate(zip(map(str, frame.columns), frame.dtypes, strict=True)):
        if name in merged:
            continue
        cells, is_number = texts[name], kind.kind in "iuf"
        heading = printable(name) if is_wide and is_number else _plain_heading(name)
        if name in ranges:
            low, high, what = ranges[name]
            cells, heading = (
                list(map(_with_range, cells, texts[low], texts[high])),
                f"{heading} ({what})",
            )
        elif name in _SHARES and is_number and not is_wide:
            cells = ["" if pd.isna(share) else f"{share:.0%}" for share in frame[name]]
        is_key = place == 0 or name in _KEYS
        columns.append(_Column(heading, cells, is_number or name in ("solved", "won"), is_key))
    return columns


def _with_range(value: str, low: str, high: str) -> str:
    return value if low == high else f"{value} ({low}–{high})"


def _plain_heading(name: str) -> str:
    if name in _HEADINGS or len(name) == 1:
        return _HEADINGS.get(name, name)
    words = printable(name if " " in name else name.replace("_", " "))
    return words[:1].upper() + words[1:]


def _divided(table: _JournalTable, size: _Size) -> list[list[_Column]]:
    """Divide the columns into parts that fit the page. Each part repeats the key columns."""
    if _fits(table, table.columns, size):
        return [table.columns]
    keys = [column for column in table.columns if column.is_key]
    parts = [list(keys)]
    for column in (each for each in table.columns if not each.is_key):
        if len(parts[-1]) > len(keys) and not _fits(table, [*parts[-1], column], size):
            parts.append(list(keys))
        parts[-1].append(column)
    return parts


def _fits(table: _JournalTable, columns: list[_Column], size: _Size) -> bool:
    widths = [size.scale * _column_width(table, column, size) + 2 * size.gap for column in columns]
    return sum(widths) <= _TEXT_WIDTH


def _column_width(table: _JournalTable, column: _Column, size: _Size) -> float:
    rows = zip(column.cells, table.is_bold, strict=True)
    widths = [_width(text, column.is_number) * (_BOLD if bold else 1) for text, bold in rows]
    widest = max([*widths, *map(_width, column.heading.split()), 0.0])
    return widest if column.is_number else min(widest, _wrapping_width(column, size))


def _wrapping_width(column: _Column, size: _Size) -> float:
    """The width at which to wrap a column's text. It leaves room for the longest word."""
    words = {word for text in column.cells for word in re.split(r"[ -]", text)}
    return max([size.widest, *(min(_BOLD * _width(word), _SIZES[0].widest) for word in words)])


def _width(text: str, is_number: bool = False) -> float:
    """Estimate a text's width in points, at the normal size."""
    if is_number:  # A power of ten is about as wide as these letters, and a minus as a plus.
        text = re.sub(r"e([-+])0?", lambda m: "...10" + ("0" if m[1] == "-" else ""), text)
        text = text.replace("-", "+")
    usual = (7.6 if letter.isupper() else 5.0 if letter.isdigit() else 5.3 for letter in text)
    return sum(map(_LETTER_WIDTHS.get, text, usual))


def _tabular(table: _JournalTable, columns: list[_Column], size: _Size) -> str:
    """The LaTeX for some of a table's columns. Rows with no value in those are left out."""
    values = [column for column in columns if not column.is_key] or columns
    rows = [row for row in range(len(table.groups)) if any(column.cells[row] for column in values)]
    if len(columns) == len(table.columns):
        rows = list(range(len(table.groups)))
    body, group = list[str](), ""
    for row in rows:
        if table.groups[row] != group:
            group = table.groups[row]
            body.append((r"\addlinespace" if body else "") + _group_line(group, len(columns), size))
        cells = (_cell(column, row, table.is_bold[row], size) for column in columns)
        body.append(" & ".join(cells) + r" \\")
    kind = "longtable" if len(body) > _MOST_LINES else "tabular"
    if kind == "tabular":
        body = [line.removesuffix("*") for line in body]
    layout = "".join("r" if column.is_number else "l" for column in columns)
    headings = " & ".join(
        _heading(column, _column_width(table, column, size)) for column in columns
    )
    head = [r"\toprule", headings + r" \\", r"\midrule"]
    if kind == "longtable":
        lines = [*head, r"\endhead", r"\bottomrule", r"\endfoot", *body]
    else:
        lines = [*head, *body, r"\bottomrule"]
    return "\n".join([rf"\begin{{{kind}}}{{{layout}}}", *lines, rf"\end{{{kind}}}"])


def _group_line(group: str, columns: int, size: _Size) -> str:
    """Write the heading of a group of rows.

    It takes no width, so that it stretches no column, and stays with the row under it.
    """
    text, room = rf"\emph{{{_words(group)}}}", _TEXT_WIDTH - 2 * size.gap
    if size.scale * _width(group) > room:
        text = _paragraph(text, room)
    return rf"\multicolumn{{{columns}}}{{l}}{{\rlap{{{text}}}}} \\*"


def _heading(column: _Column, room: float) -> str:
    """Write a column's heading, in lines that are no wider than the column."""
    lines: list[str] = []
    for word in column.heading.split():
        if lines and _width(f"{lines[-1]} {word}") <= room:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    if len(lines) < 2:
        return _words(column.heading)
    side, stacked = "r" if column.is_number else "l", r"\\".join(map(_words, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"


def _cell(column: _Column, row: int, is_bold: bool, size: _Size) -> str:
    text = column.cells[row]
    typeset = _numbers(text) if column.is_number else _words(text)
    if is_bold and text:
        typeset = rf"\textbf{{\boldmath {typeset}}}"
    if not column.is_number and _width(text) * (_BOLD if is_bold else 1) > size.widest:
        return _paragraph(typeset, size.scale * _wrapping_width(column, size))
    return typeset


def _paragraph(text: str, width: float) -> str:
    return rf"\parbox[t]{{{width:.0f}pt}}{{\raggedright {text}\strut}}"


def _numbers(text: str) -> str:
    """Escape a text, and set each number in it as mathematics."""
    pieces = re.split(f"({_NUMBER})", text)
    pieces[::2], pieces[1::2] = map(_escaped, pieces[::2]), (f"${_math(n)}$" for n in pieces[1::2])
    return "".join(pieces)


def _words(text: str) -> str:
    """Escape a text. Sizes such as n=100 become mathematics."""
    if re.fullmatch("[a-z]", text):
        return f"${text}$"
    pieces = re.split(rf"(?<![\w-])([a-z]={_NUMBER})(?![\w.])", text)
    pieces[::2], pieces[1::2] = map(_escaped, pieces[::2]), (f"${_math(n)}$" for n in pieces[1::2])
    return "".join(pieces)


def _math(number: str) -> str:
    power = re.sub(r"(?<=\d)e([-+]\d+)", lambda m: rf"\cdot10^{{{int(m[1])}}}", number)
    return power.replace("inf", r"\infty")


def _escaped(text: str) -> str:
    return "".join(map(_letter, unicodedata.normalize("NFC", text)))


def _letter(letter: str) -> str:
    """Write one character. One that pdflatex has no way to set is shown by its code."""
    if letter in _ESCAPES or letter.isascii() or letter in _OTHER_LETTERS:
        return _ESCAPES.get(letter, letter)
    kind, plain = unicodedata.decomposition(letter), unicodedata.normalize("NFKD", letter)
    if kind.startswith(("<sub>", "<super>")):
        return rf"\text{'sub' if kind.startswith('<sub>') else 'super'}script{{{_escaped(plain)}}}"
    if len(plain) == 2 and plain[0].isascii() and plain[1] in _ACCENTS:
        return rf"\{_ACCENTS[plain[1]]}{{{plain[0]}}}"
    if plain != letter:
        return "".join(_letter(part) for part in plain if not unicodedata.combining(part))
    return f"{{[}}U+{ord(letter):04X}]"
