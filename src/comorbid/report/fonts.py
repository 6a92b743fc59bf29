"""Fonts for names in any script: matplotlib's own first, then whatever the computer has."""

import unicodedata
from collections.abc import Iterable
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

MAIN_FONT = "DejaVu Sans"


def families(texts: Iterable[str]) -> list[str]:
    """The font families that between them draw these texts, as far as any can."""
    needed = (_family_with(character) for character in sorted(set("".join(texts))))
    return list(dict.fromkeys([MAIN_FONT, *filter(None, needed)]))


def drawable(text: str) -> bool:
    return all(_family_with(character) for character in text)


@cache
def _family_with(character: str) -> str | None:
    if character.isascii() or unicodedata.category(character) in ("Cc", "Cf"):
        return MAIN_FONT
    if _font(MAIN_FONT).get_char_index(ord(character)):
        return MAIN_FONT
    for family in _installed_families():
        try:
            font = _font(family)
        except (OSError, RuntimeError, ValueError):  # removed or unreadable
            continue
        if font.scalable and font.get_char_index(ord(character)):
            return family
    return None


def _font(family: str) -> FT2Font:
    wanted = font_manager.FontProperties(family=[family])
    return font_manager.get_font(font_manager.findfont(wanted, fallback_to_default=False))


@cache
def _installed_families() -> list[str]:
    """Sans-serif ones first, in a fixed order."""
    manager = font_manager.fontManager
    # matplotlib lists the fonts once, on its first run, and misses any installed since.
    for path in sorted(set(font_manager.findSystemFonts()) - {f.fname for f in manager.ttflist}):
        try:
            manager.addfont(path)
        except (OSError, RuntimeError, ValueError):
            continue
    # "Last Resort" draws a box for every character, and the "cm" fonts put symbols in odd places.
    names = {
        font.name
        for font in manager.ttflist
        if font.style == "normal"
        and font.weight in (400, "normal")
        and not font.name.replace(" ", "").startswith(("LastResort", ".LastResort", "cm"))
    }
    return sorted(names, key=lambda name: ("Sans" not in name, "Mono" in name, name))
