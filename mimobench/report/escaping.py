"""Keep users' text as text, in each format."""

import re

from mimobench.text import printable

_LATEX = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"},
}
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}


def markdown(text: object) -> str:
    r"""
    >>> print(markdown("<b>a|b_c"))
    &lt;b&gt;a\|b\_c
    """
    escaped = re.sub(r"[\\`*_\[\]|#~$!]|:(?=//)", lambda match: "\\" + match[0], printable(text))
    return re.sub("[&<>]", lambda match: _ENTITIES[match[0]], escaped)


def latex(text: object) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in printable(text))


def powers_of_ten(title: str) -> str:
    r"""For LaTeX and for matplotlib.

    >>> print(powers_of_ten("SER 1e-3 or 2.5e-4"))
    SER $10^{-3}$ or $2.5{\times}10^{-4}$
    """

    def typeset(match: re.Match[str]) -> str:
        factor = "" if match[1] == "1" else match[1] + r"{\times}"
        return f"${factor}10^{{{match[2]}}}$"

    return re.sub(r"\b(\d(?:\.\d+)?)e(-\d+)\b", typeset, title)


def spreadsheet(text: object) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
