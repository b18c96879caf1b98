"""`--format latex` has the numbers of the text, in LaTeX that needs no package."""

import re

import pytest

from mcflow.report.latex import MOST_ROWS, tables_as_latex
from mcflow.report.latex_text import escape
from mcflow.report.tables.text import BRACKETS_NOTE, Table
from tests.support import ROOT, run_mcflow


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("0.694 ± 0.005 R☉", r"0.694 $\pm$ 0.005 R$_\odot$"),
        ("r_c, 68.3% & #1 {$}", r"r\_c, 68.3\% \& \#1 \{\$\}"),
        (r"\input ~^", r"\textbackslash{}input \textasciitilde{}\textasciicircum{}"),
        ("-0.02 to -3.1e-07 on 2010-04-30", r"$-$0.02 to $-$$3.1\times10^{-7}$ on 2010-04-30"),
        ("λ̄ δc²/c² a₁ Ω", r"$\bar\lambda$ $\delta$c$^{2}$/c$^{2}$ a$_{1}$ $\Omega$"),
        ('use "reml"', "use ``reml''"),
        ("Cramér–Rao P(<1)", r"Cram\'{e}r--Rao P($<$1)"),
        ("[a]\n\n`--set` 日", r"{[}a]  \texttt{-{}-set} (U+65E5)"),
    ],
)
def test_text_is_printed_as_it_is(text, latex):
    assert escape(text) == latex


def test_a_long_table_is_continued_with_its_header_and_ends_with_its_notes():
    rows = [[str(number), "x"] for number in range(MOST_ROWS + 1)]
    first, second = tables_as_latex([Table("Epochs", ["n", "w"], rows, ["A note."])]).split("\n\n")
    assert first.count("& x") == MOST_ROWS and "A note." not in first
    assert all(part in second for part in ("Epochs (continued)", "n & w", f"{MOST_ROWS} & x", "A note."))


def test_errors_in_brackets_are_written_out_and_a_wide_table_repeats_its_labels():
    cells = ["0.0203(15)", "-12(3)", "0.0000001(2) to 4.0(1)", *["x" * 30] * 2]
    latex = tables_as_latex([Table("", list("wabcde"), [["thin", *cells]], [BRACKETS_NOTE])])
    assert (
        r"thin & 0.0203 $\pm$ 0.0015 & $-$12 $\pm$ 3 & 0.0000001 $\pm$ 0.0000002 to 4.0 $\pm$ 0.1 \\" in latex
    )
    assert r"w & d & e \\" in latex and latex.count("thin") == 2 and "brackets" not in latex


@pytest.mark.parametrize(
    "arguments",
    [
        ("summary", "format-3/cube.zarr.zip"),
        ("summary", "format-2/inversion.zarr.zip"),
        ("summary", "format-3/tachocline.zarr.zip"),
        ("summary", "format-3/structure.zarr.zip"),
        ("interval", "format-3/tachocline.zarr.zip"),
    ],
    ids=" ".join,
)
def test_every_kind_of_store_keeps_its_numbers_and_cautions(arguments):
    text = run_mcflow(*arguments, cwd=ROOT / "tests").stdout
    latex = run_mcflow(*arguments, "--format=latex", cwd=ROOT / "tests").stdout

    assert latex.isascii() and "(U+" not in latex
    assert set(re.findall(r"\d+\.\d+", text)) <= set(re.findall(r"\d+\.\d+", latex))
    assert text.count("Caution") == latex.count("Caution")
    assert latex.count(r"\pm") >= text.count("±") + len(re.findall(r"\d\(\d+\)", text))
    assert not re.search(r"(?<![\\$])[_#]|(?<![\\{])%", latex)

    tabulars = re.findall(r"\\begin{tabular}{(l*)(p?).*?\n(.*?)\\end{tabular}", latex, re.DOTALL)
    assert tabulars
    for plain, wrapped, body in tabulars:
        rows = [line for line in body.splitlines() if line != r"\hline"]
        assert {row.count(" & ") + 1 for row in rows} == {len(plain + wrapped)}
