"""Fonts for letters that a figure's own font lacks, such as Chinese, Japanese and Korean ones."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from matplotlib import font_manager, ft2font

from mimobench.progress import log


def families_for(family: str, texts: Iterable[str]) -> list[str]:
    """`family`, then installed fonts that have the letters which it lacks. One notice names those that none has."""
    families = [family]
    own = font_manager.findfont(font_manager.FontProperties(family=family))
    missing = _lacking(own, {letter for text in texts for letter in text if not letter.isascii()})
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        if not missing:
            break
        # The font of last resort has a box for every letter.
        if font.style != "normal" or font.name.replace(" ", "").lstrip(".").startswith("LastResort"):
            continue
        if (left := _lacking(font.fname, missing)) != missing:
            families.append(font.name)
            missing = left
    if missing:
        log.warning(
            "Note: no font that matplotlib knows has %s, so boxes are drawn; install one such as Noto Sans CJK and "
            "delete matplotlib's font cache, or choose another label.",
            "".join(sorted(missing)[:10]),
        )
    return families


def _lacking(path: str, letters: set[str]) -> set[str]:
    try:
        font = ft2font.FT2Font(str(path))
    except (OSError, RuntimeError):
        return letters
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


@contextmanager
def without_glyph_warnings() -> Iterator[None]:
    """matplotlib warns of each missing letter each time that it draws, and `families_for` has said it once."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield
