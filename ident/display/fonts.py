"""Names in any script, in matplotlib's plots. Its own font lacks Chinese, Thai and many others."""

from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


class AnyScriptFigure(Figure):
    """A figure that borrows, from the fonts installed, the letters that its own font lacks."""

    def draw(self, renderer: Any) -> None:
        for text in self.findobj(Text):
            if not text.get_text().isascii():
                own = font_manager.findfont(text.get_fontproperties())
                lacking = sorted({x for x in text.get_text() if x > "~" and not _has(own, x)})
                families = [*text.get_fontfamily(), *filter(None, map(_family_with, lacking))]
                text.set_fontfamily(list(dict.fromkeys(families)))
        super().draw(renderer)


@cache
def _family_with(letter: str) -> str | None:
    """The system is searched anew, since matplotlib's list leaves out fonts installed after it."""
    for path in _installed():
        if _has(path, letter):
            with suppress(RuntimeError, NotImplementedError):  # a font of coloured pictures
                font_manager.fontManager.addfont(path)
                return FT2Font(path).family_name
    return None


@cache
def _installed() -> list[str]:
    """Plain sans-serif faces first."""

    def rank(path: str) -> tuple[bool, bool, str]:
        name = path.lower()
        return any(x in name for x in ("bold", "ital", "obli", "mono")), "sans" not in name, name

    return sorted(
        (x for x in font_manager.findSystemFonts() if "lastresort" not in x.lower()), key=rank
    )


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(path).get_charmap())
    except (RuntimeError, OSError):
        return frozenset()


def _has(path: str, letter: str) -> bool:
    return ord(letter) in _letters(str(path))
