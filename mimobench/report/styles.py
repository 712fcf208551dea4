"""How curves are told apart: by colour, dash and marker together, so that colour is never needed."""

from typing import NamedTuple

from mimobench.leaderboard.ranking import base_name, competes, family, tightest_bound
from mimobench.scoring.results.result import Result

# Okabe and Ito's palette, without its yellow, which is faint on white.
_BLUE, _VERMILION, _GREEN, _ORANGE, _PURPLE, _SKY, _BLACK, _GREY = (
    *("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#777777"),
)
_SOLID = ()
_DASHED = (5, 2.5)
_DOTTED = (1.2, 2)


class Style(NamedTuple):
    colour: str
    dashes: tuple[float, ...]
    marker: str  # as matplotlib names it


_KNOWN = {
    "ml": Style(_BLACK, _SOLID, "o"),
    "bound": Style(_GREY, _DOTTED, ""),
    "bound-list": Style(_BLACK, _DOTTED, ""),
    "bound-gibbs": Style(_SKY, _DOTTED, ""),
    "channelnet-mlp": Style(_VERMILION, _SOLID, "s"),
    "channelnet-conv": Style(_ORANGE, _SOLID, "D"),
    "oampnet": Style(_GREEN, _SOLID, "^"),
    "amp-gnn": Style(_PURPLE, _SOLID, "v"),
    "re-mimo": Style(_SKY, _SOLID, "P"),
    "detnet": Style(_GREY, _SOLID, "X"),
    "ep": Style(_BLUE, _DASHED, "o"),
    "kbest": Style(_BLACK, _DASHED, "D"),
    "mmse": Style(_GREY, _DASHED, "s"),
    "zf": Style(_SKY, _DASHED, "v"),
    "vblast": Style(_ORANGE, _DASHED, "^"),
    "amp": Style(_PURPLE, _DASHED, "X"),
    "lama": Style(_VERMILION, _DASHED, "P"),
    "oamp": Style(_GREEN, _DASHED, "v"),
    "mmnet": Style(_BLUE, _DOTTED, "^"),
    "mmnet-iid": Style(_BLUE, _SOLID, "X"),
    "amic-net": Style(_GREEN, _DOTTED, "s"),
    "list-ep": Style(_GREEN, _SOLID, "o"),
    "joint": Style(_BLACK, _SOLID, "P"),
    "learned-rx": Style(_PURPLE, _SOLID, "s"),
    "ep-robust": Style(_PURPLE, _DOTTED, "o"),
    "mmse-sic": Style(_SKY, _DASHED, "s"),
    "kbest[k=512]": Style(_PURPLE, _DASHED, "D"),
    "kbest[k=8]": Style(_SKY, _DASHED, "D"),
}
MOST_CURVES = 8
LANDMARKS = ("bound", "mmse", "ep", "channelnet-mlp", "channelnet-conv")
_COLOURS = (_PURPLE, _BLUE, _VERMILION, _GREEN, _ORANGE, _SKY, _BLACK)
_OTHER_MARKERS = "sDvPo^X"  # no built-in detector has one of these in the colour at its place


def styles_for(results: list[Result]) -> list[Style]:
    """A built-in detector looks the same in every figure; any other curve is dash-dotted."""
    styles: list[Style] = []
    others = 0
    for result in results:
        style = _KNOWN.get(family(result))
        if style is None or style in styles or not result.is_plain:
            style = Style(_COLOURS[others % 7], (6, 2, 1.2, 2), _OTHER_MARKERS[(others + others // 7) % 7])
            others = others + 1
        styles.append(style)
    return styles


def quoted_style(index: int) -> Style:
    return Style(_COLOURS[index % 7], _DOTTED, "osD^vPX"[index % 7])


def featured(results: list[Result]) -> list[Result]:
    """From a board's rows in order: the landmarks, the tightest bound, and the leaders, one row for each detector."""
    fair = [result for result in results if competes(result) or result.is_bound]
    marks = [next(r for r in fair if family(r) == name) for name in LANDMARKS if name in map(family, fair)]
    if (bound := tightest_bound(results)) and bound not in marks:
        marks.append(bound)
    leaders = {base_name(result): result for result in reversed(fair)}
    others = [result for result in fair if result in leaders.values() and result not in marks]
    chosen = marks + others[: MOST_CURVES - len(marks)]
    return [result for result in results if result in chosen]
