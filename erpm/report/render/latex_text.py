"""Any text as LaTeX source that pdflatex sets literally, with no package loaded."""

import re
import unicodedata

_ASCII = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\ensuremath{\sim}",  # the text tilde is a small raised accent
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",  # the default font has no straight quote, and babel redefines it
}
_LOWER_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega"
)
_UPPER_GREEK = (
    "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi X Psi Omega"
)
_SYMBOLS = (
    "≤leq ≥geq ≠neq ≈approx ∞infty ∼sim ∈in ∑sum √surd ∂partial →rightarrow ←leftarrow "
    "↔leftrightarrow ±pm ×times ÷div ·cdot ℓell ∩cap ∪cup ∅emptyset ∆Delta µmu ϵepsilon ϕphi"
)
_MATH = {"−": "-", "′": "'", "¹": "^1", "²": "^2", "³": "^3"}
_MATH |= {chr(0x2080 + digit): f"_{digit}" for digit in range(10)}
_MATH |= {entry[0]: "\\" + entry[1:] for entry in _SYMBOLS.split()}
for _first, _names in (("α", _LOWER_GREEK), ("Α", _UPPER_GREEK)):
    for _offset, _name in enumerate(_names.split()):
        _MATH[chr(ord(_first) + _offset)] = "\\" + _name if _name[1:] else rf"\mathrm{{{_name}}}"

_BUILT_IN = set("ßæÆœŒøØłŁıåÅ¡¿£§¶©®°€¥¢†‡•…‰–—‘’“”ªº¼½¾™")
_IN_T1 = set("ðÐþÞđĐŋŊ«»‹›„‚ąĄęĘįĮųŲ")  # the default font encoding lacks these
_ABOVE = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307", "`'^~=u.", strict=True))
_ABOVE |= {"\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v"}
_BELOW = {"\u0323": "d", "\u0326": "c", "\u0327": "c", "\u0331": "b"}
_ON_GREEK = {"\u0301": "acute", "\u0308": "ddot"}


def _accented(base: str, accents: list[str]) -> str | None:
    if base in _MATH and set(accents) <= _ON_GREEK.keys():
        letter = _MATH[base]
        for accent in accents:
            letter = rf"\{_ON_GREEK[accent]}{{{letter}}}"
        return rf"\ensuremath{{{letter}}}"
    above = [_ABOVE[accent] for accent in accents if accent in _ABOVE]
    below = [_BELOW[accent] for accent in accents if accent in _BELOW]
    if not (base.isascii() and base.isalpha()) or above[1:] or len(above + below) < len(accents):
        return None
    for command in above + below:
        base = rf"{{\{command}{{{base}}}}}"
    return base


def _character(char: str) -> str | None:
    if char.isascii():
        return _ASCII.get(char, char)
    if char in _MATH:
        return rf"\ensuremath{{{_MATH[char]}}}"
    if char in _BUILT_IN:
        return char
    if char in _IN_T1:
        return rf"{{\fontencoding{{T1}}\selectfont {char}}}"
    if unicodedata.category(char) in ("Zs", "Cf"):
        return " " if char.isspace() else ""
    base, *accents = list(unicodedata.normalize("NFD", char))
    if accents and char <= "\xff":
        return char  # LaTeX has read western accented letters by itself since 2018
    return _accented(base, accents) if accents else None


class Escaper:
    """Escapes text, and remembers the characters that it had to write as code points."""

    def __init__(self, unicode: bool = False) -> None:
        self._unicode = unicode
        self.lacking: list[str] = []

    def _source(self, char: str) -> str:
        source = char if self._unicode and not char.isascii() else _character(char)
        if source is None:
            if char not in self.lacking:
                self.lacking.append(char)
            return f"[U+{ord(char):04X}]"
        return source

    def __call__(self, text: str) -> str:
        source = "".join(map(self._source, text))
        source = re.sub(r"([-,])(?=\1)", r"\1{}", source)  # else two become a dash or a quote
        # At the start of a row these would be read as options of the line break or rule before.
        return "{}" + source if source.lstrip().startswith(("[", "*", "(")) else source
