"""Fonts for labels in scripts that Matplotlib's own font lacks."""

from contextlib import suppress

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

OWN_FONT = "DejaVu Sans"


def add_fonts(figure: Figure) -> str:
    """Give the figure's labels the installed fonts that they need. Returns the characters that none has."""
    labels = figure.findobj(Text)
    wanted = {character for label in labels for character in label.get_text() if not character.isspace()}
    missing = _lacking(wanted, font_manager.findfont(OWN_FONT))
    families = [OWN_FONT]
    for font in font_manager.fontManager.ttflist:
        # The font of last resort draws a box for every character.
        if missing and font.style == "normal" and "Last Resort" not in font.name:
            with suppress(OSError, RuntimeError):  # Matplotlib's list may name a font that is gone.
                still_missing = _lacking(missing, font.fname)
                if still_missing != missing:
                    families.append(font.name)
                missing = still_missing
    if len(families) > 1:
        for label in labels:
            label.set_fontfamily(families)
    return "".join(sorted(missing))


def _lacking(characters: set[str], file: str) -> set[str]:
    font = font_manager.get_font(file)
    return {character for character in characters if not font.get_char_index(ord(character))}


def missing_note(characters: str, file: object) -> str:
    return (
        f"No installed font has the characters {characters:.20}, so {file} shows boxes. Install one that "
        "does."
    )
