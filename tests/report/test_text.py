import io
import shutil
import subprocess

import pandas as pd
import pytest

import symbench as sb

FRAME = pd.DataFrame({"name": ["=1+1", "a_b & [c] <i>|\x1b[2J"], "x": [-1.23456789e-7, None]})


def test_csv_keeps_digits_and_defuses_formulas():
    back = pd.read_csv(io.StringIO(sb.format_table(FRAME, "csv")))
    assert (back.loc[0, "name"], back.loc[0, "x"]) == ("'=1+1", -1.23456789e-7)


def test_latex():
    text = sb.format_table(FRAME, "latex")
    assert r"=1+1 & $-1.23\cdot10^{-7}$ \\" in text
    assert r"a\_b \& {[}c] \textless{}i\textgreater{}\textbar{}" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_demos_tables_fit_the_pages_of_an_article(demo, tmp_path):
    ranks = sb.ranking(demo)
    frames = [ranks, sb.effects(demo), sb.table(demo), sb.table(demo, "seconds", wide=True), FRAME]
    tables = [sb.format_table(frame, "latex") for frame in frames]
    assert rf"\textbf{{\boldmath {ranks['method'][0]}}}" in tables[0]
    head = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "paper.tex").write_text("\n\n".join([head, *tables, r"\end{document}"]))
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "Output written" in log and "Overfull" not in log, log


def test_markdown_and_terminal():
    assert r"a_b \& \[c\] \<i\>\|" in sb.format_table(FRAME, "markdown")
    assert "a_b & [c] <i>| [2J" in sb.format_table(FRAME)
