"""Tables for a paper or a web page. The first row holds the headings, and the first column the names."""

import re

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as an option of the line break or the rule before it.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
}

# An underscore within a word, and the sign in "< 0.001", mean nothing to Markdown.
_MARKDOWN = re.compile(r"[\\`*\[\]|~&$>]|<(?! )|(?<![^\W_])_|_(?![^\W_])")


def markdown(cells: list[list[str]]) -> str:
    rows = [[_MARKDOWN.sub(r"\\\g<0>", _one_line(cell)) for cell in row] for row in cells]
    first, *widths = (max(3, *map(len, column)) for column in zip(*rows, strict=True))
    rows.insert(1, ["-" * first, *("-" * (width - 1) + ":" for width in widths)])
    lines = [[name.ljust(first), *map(str.rjust, others, widths)] for name, *others in rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def latex(cells: list[list[str]]) -> str:
    escapes = str.maketrans(_LATEX)
    headings, *rows = (" & ".join(_one_line(cell).translate(escapes) for cell in row) + r" \\" for row in cells)
    start = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    return "\n".join([start, r"\toprule", headings, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""])


def _one_line(cell: str) -> str:
    return " ".join(cell.split())
