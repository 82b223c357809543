"""Spelling out symbols for a terminal that cannot show them."""

import codecs
import unicodedata

SPELL_OUT = "ellipsim-spell-out"
"""The name of the handler of encoding errors."""

_ASCII = dict(zip("−–—─━⟨⟩×·′≈", "-----<>x*'~", strict=True)) | {
    "±": "+/-",
    "⁻": "^-",
    "²": "^2",
    "…": "...",
    "ħ": "hbar",
    "Λ": "Lambda",
    "λ": "lambda",
    "≤": "<=",
    "≥": ">=",
    "→": "->",
    "∞": "inf",
    "√": "sqrt",
}


def _spelled(character: str) -> str:
    if character in _ASCII:
        return _ASCII[character]
    if (name := unicodedata.name(character, "")).startswith("GREEK") and " WITH " not in name:
        return name.split()[-1].title() if "CAPITAL" in name else name.split()[-1].lower()
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (bare or character.encode("ascii", "backslashreplace")).decode()


def _handle(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL_OUT, _handle)
