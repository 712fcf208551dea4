"""How curves are told apart: by colour, dash and marker together, so that colour is never needed."""

import colorsys
from collections.abc import Iterator, Sequence
from itertools import chain, count, product
from typing import NamedTuple

from mimobench.leaderboard.ranking import (
    base_name,
    best_with_true_channel,
    competes,
    family,
    makes_one_pass,
    tightest_bound,
)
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
_OWN_COLOURS = (_VERMILION, "#882255", "#661100", "#EE3377")
# Paul Tol's, for a figure that has used up the others.
_SPARE_COLOURS = ("#332288", "#999933", "#44AA99", "#AA4499", "#117733", "#CC6677", "#997700", "#6699CC")
_DASH_DOTTED = (6, 2, 1.2, 2)
_ALL_MARKERS = "osD^vPX<>ph*d"


def styles_for(results: list[Result]) -> list[Style]:
    """A built-in detector looks the same in every figure; any other curve is dash-dotted."""
    styles: list[Style] = []
    others = 0
    for result in results:
        style = _KNOWN.get(family(result))
        if style is None or style in styles or not result.is_plain:
            style = Style(_COLOURS[others % 7], _DASH_DOTTED, _OTHER_MARKERS[(others + others // 7) % 7])
            others = others + 1
        styles.append(style)
    return styles


def distinct_styles(results: list[Result], prominent: Sequence[bool]) -> list[Style]:
    """No two share a colour, or a dash and a marker. The prominent ones are solid, and choose first.

    A built-in detector keeps as much of its usual look as is free, and all its curves have one dash.
    """
    usual = [_KNOWN.get(family(result)) or _KNOWN.get(base_name(result)) for result in results]
    order = sorted(range(len(results)), key=lambda index: (not prominent[index], not usual[index]))
    colours: dict[int, str] = {}
    for index in order:
        known = usual[index]
        wishes = _OWN_COLOURS if prominent[index] else [known.colour] if known else []
        if free := [colour for colour in wishes if colour not in colours.values()]:
            colours[index] = free[0]
    styles: dict[int, Style] = {}
    for index in order:
        if index not in colours:
            colours[index] = next(colour for colour in _every_colour() if colour not in colours.values())
        known = usual[index]
        dashes = _SOLID if prominent[index] else known.dashes if known else _DASH_DOTTED
        wish = [(dashes, known.marker)] if known and not prominent[index] else []
        taken = {(style.dashes, style.marker) for style in styles.values()}
        # A marker that no curve has yet is the easiest to follow in grey.
        fresh = [(dashes, marker) for marker in _ALL_MARKERS if all(marker != other for _, other in taken)]
        looks = chain(wish, fresh, product((dashes, _DASH_DOTTED, _DOTTED, _DASHED), _ALL_MARKERS))
        styles[index] = Style(colours[index], *next((look for look in looks if look not in taken), (dashes, "o")))
    return [styles[index] for index in range(len(results))]


def _every_colour() -> Iterator[str]:
    yield from (_BLUE, _GREEN, _PURPLE, _ORANGE, _SKY, _BLACK, _VERMILION, *_SPARE_COLOURS)
    for index in count():
        # Steps of the golden ratio never come back to a hue.
        channels = colorsys.hsv_to_rgb(index * 0.618034 % 1, 0.8, 0.5 + 0.15 * (index % 3))
        yield "#" + "".join(f"{round(255 * channel):02X}" for channel in channels)


def quoted_style(index: int) -> Style:
    return Style(_COLOURS[index % 7], _DOTTED, "osD^vPX"[index % 7])


def featured(results: list[Result]) -> list[Result]:
    """From a board's rows in order: the landmarks, the tightest bound, and the leaders, one row for each detector."""
    if results and results[0].recipe.slot:
        return _featured_on_slots(results)
    fair = [result for result in results if competes(result) or result.is_bound]
    marks = [next(r for r in fair if family(r) == name) for name in LANDMARKS if name in map(family, fair)]
    if (bound := tightest_bound(results)) and bound not in marks:
        marks.append(bound)
    leaders = {base_name(result): result for result in reversed(fair)}
    others = [result for result in fair if result in leaders.values() and result not in marks]
    chosen = marks + others[: MOST_CURVES - len(marks)]
    return [result for result in results if result in chosen]


def _featured_on_slots(results: list[Result]) -> list[Result]:
    """The true channel, the leaders with feedback and without, and `mmse` behind each estimator."""
    fair = list(filter(competes, results))
    chosen = [best_with_true_channel(results), *fair[:2], *list(filter(makes_one_pass, fair))[:2]]
    chosen += [result for result in fair if result.detector == "mmse"][:2]
    return [result for result in results if result in chosen]
