"""How the window looks: its colours and sizes, and the limits that keep it readable and safe."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from p300dl.core.errors import P300Error, require, require_choice
from p300dl.core.options import Must, Options, comma_separated, number, one_of, option

Colour = tuple[int, int, int]
_SETTABLE = ("background", "cell", "symbol", "lit", "text", "cue")
_SATURATED_RED = 0.8  # R / (R + G + B), from WCAG 2's red flash threshold
_LEAST_CONTRAST = 2.0  # as WCAG 2's ratio; below it, one colour can hardly be read on the other


@dataclass(frozen=True)
class Palette:
    """``symbol`` is that of a cell at rest, and ``lit`` that of a flash."""

    background: Colour
    cell: Colour
    symbol: Colour
    lit: Colour
    text: Colour
    cue: Colour
    good: Colour = (76, 195, 138)
    fair: Colour = (240, 184, 73)
    poor: Colour = (242, 112, 106)

    @property
    def muted(self) -> Colour:
        return mix(self.background, self.text, 0.66)


THEMES = {
    "dark": Palette((14, 17, 22), (26, 32, 41), (160, 171, 188), (255, 255, 255), (232, 236, 242), (96, 170, 255)),
    "warm": Palette((20, 16, 12), (36, 29, 22), (190, 160, 120), (255, 226, 170), (240, 222, 192), (130, 186, 220)),
    "light": Palette(
        (222, 220, 213), (253, 252, 249), (72, 80, 94), (0, 40, 130), (24, 28, 36), (16, 92, 196),
        (18, 122, 76), (150, 92, 0), (190, 44, 40),
    ),
    "contrast": Palette((0, 0, 0), (22, 22, 22), (255, 255, 255), (255, 240, 0), (255, 255, 255), (0, 220, 255)),
}  # fmt: skip


def mix(one: Colour, other: Colour, share: float) -> Colour:
    red, green, blue = (round(a + share * (b - a)) for a, b in zip(one, other, strict=True))
    return red, green, blue


def contrast_ratio(one: Colour, other: Colour) -> float:
    """From 1 to 21, as WCAG 2 defines it."""

    def luminance(colour: Colour) -> float:
        linear = (c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in (part / 255 for part in colour))
        return sum(weight * part for weight, part in zip((0.2126, 0.7152, 0.0722), linear, strict=True))

    darker, lighter = sorted(map(luminance, (one, other)))
    return (lighter + 0.05) / (darker + 0.05)


def palette_of(theme: str, colours: Mapping[str, str] | None) -> Palette:
    """A theme, with some colours replaced by names or hex codes."""
    if not colours:
        return THEMES[theme]
    from matplotlib.colors import is_color_like, to_rgb

    palette = THEMES[theme]
    for part, name in colours.items():
        require_choice("A part in --colours", part, _SETTABLE)
        require(is_color_like(name), f"--colours {part}", name, "a colour's name, or a code such as #ffcc00")
        red, green, blue = (round(255 * share) for share in to_rgb(name))
        if part in ("cell", "symbol", "lit") and red > max(_SATURATED_RED * (red + green + blue), 64):
            raise P300Error(
                f"--colours {part}={name}: deep red is the likeliest to bring on a seizure. Choose another."
            )
        palette = replace(palette, **{part: (red, green, blue)})
    for ink, ground in (("symbol", "cell"), ("lit", "cell"), ("text", "cell"), ("text", "background")):
        if contrast_ratio(getattr(palette, ink), getattr(palette, ground)) < _LEAST_CONTRAST:
            raise P300Error(f"--colours: {ink} could not be seen on {ground}. Set both, or start from another --theme.")
    return palette


def parse_colours(text: str) -> dict[str, str]:
    pairs = [pair.partition("=") for pair in comma_separated(text)]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError("write it as PART=COLOUR,..., such as lit=yellow,background=#000000")
    return {part.strip(): colour.strip() for part, _, colour in pairs}


def _parse_pixels(text: str) -> tuple[int, int]:
    width, _, height = text.lower().replace("×", "x").partition("x")
    if not (width.isdecimal() and height.isdecimal()):
        raise ValueError("write it as WIDTHxHEIGHT, such as 1280x800")
    return int(width), int(height)


@dataclass(frozen=True, kw_only=True)
class Appearance(Options):
    """The screen."""

    theme: str = option("dark", "contrast is for poor sight", one_of(THEMES))
    colours: Mapping[str, str] | None = option(
        None, f"for {', '.join(_SETTABLE)}", metavar="PART=COLOUR,...", parse=parse_colours
    )
    contrast: float = option(0.5, "of symbols and flashes, from 0 to 1", number(least=0, most=1), metavar="SHARE")
    size: float = option(1.0, "of the grid, from 0.4 to 1", number(least=0.4, most=1), metavar="SHARE")
    text_size: float = option(1.0, "of the written text, from 0.6 to 2", number(least=0.6, most=2), metavar="TIMES")
    font: str | Path | None = option(None, "a font's file or name", metavar="FILE")
    window: tuple[int, int] = option(
        (1280, 800),
        "its size in pixels",
        Must(lambda size: len(size) == 2 and size[0] >= 640 and size[1] >= 480, "640x480 pixels or more"),
        metavar="1280x800",
        parse=_parse_pixels,
    )
    fullscreen: bool | None = option(None, "fill the screen")

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.palette  # whatever is wrong with it must fail now

    @cached_property
    def palette(self) -> Palette:
        return palette_of(self.theme, self.colours)

    @property
    def ink_share(self) -> float:
        """Of a symbol's own colour, where it is mixed with its ground."""
        return 0.6 + 0.4 * self.contrast

    @property
    def symbol(self) -> Colour:
        """Of a cell at rest."""
        return mix(self.palette.cell, self.palette.symbol, self.ink_share)

    def flash_on(self, cell: Colour) -> tuple[Colour, Colour]:
        """The ground and the ink of a lit cell. At the usual contrast, little but the symbol changes."""
        ground = mix(cell, self.palette.lit, self.contrast**2)
        return ground, max(self.palette.lit, self.palette.background, key=lambda ink: contrast_ratio(ink, ground))
