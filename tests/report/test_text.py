import io

import pandas as pd

import symbench as sb

FRAME = pd.DataFrame({"name": ["=1+1", "a_b & [c] <i>|\x1b[2J"], "x": [-1.23456789e-7, None]})


def test_csv_keeps_digits_and_defuses_formulas():
    back = pd.read_csv(io.StringIO(sb.format_table(FRAME, "csv")))
    assert (back.loc[0, "name"], back.loc[0, "x"]) == ("'=1+1", -1.23456789e-7)


def test_latex():
    lines = sb.format_table(FRAME, "latex").splitlines()
    assert lines[:2] == [r"\begin{tabular}{lr}", r"\toprule"]
    assert lines[4] == r"=1+1 & $-1.23\cdot10^{-7}$ \\"
    assert lines[5].startswith(r"a\_b \& {[}c] \textless{}i\textgreater{}\textbar{}")


def test_markdown_and_terminal():
    assert r"a_b \& \[c\] \<i\>\|" in sb.format_table(FRAME, "markdown")
    assert "a_b & [c] <i>| [2J" in sb.format_table(FRAME)
