"""Common slips in typing a value, each with its remedy."""

import re

_SLIPS = [
    (r"[“”„‘’«»]", 'curly quotes are not TOML; use straight ones, as in "debye"'),
    (r"[−–—‐‑]", "this is a Unicode minus or dash; type the plain - instead"),
    (r"^[^\[{]*=\s*[-+]?\d+,\d", "this is a decimal comma; write a point, as in 0.5"),
    (r"(?<![\w.])\.\d", "a number needs a digit before its point; write 0.5 for .5"),
    (r"\d\.?[dD][-+]?\d", "this is a Fortran exponent; write 1.0e-3 for 1.0d-3"),
    (r"\d\.(?!\d)", "a number needs a digit after its point; write 1.0 for 1."),
    (r"=\s*[-+]?0\d", "a number cannot have a leading zero"),
    (r"=\s*[-+]?[\d.]+(e[-+]?\d+)?\s*[/*^]", "a deck does no arithmetic; write the number itself"),
    (r"=\s*\d+([ ']\d{3})+\s*$", "a number cannot hold spaces; write 100000 or 1e5"),
    (r"=\s*[-+]?[\d.e+-]+\s*([^\W\d]|\s1/)", 'a number with a unit needs quotes, as in "300 K"'),
    (r"(?i)=\s*[-+]?(nan|inf(inity)?|true|false)\s*$", "this is not a finite number"),
    (r"[=\[,]\s*[^\W\d][^=\]]*\]?\s*$(?<=[^\]])|=\s*\[\s*[^\W\d]", 'a word needs quotes: "debye"'),
    (r"=\s*$", "the value is missing"),
    (r"^\s*[\w.-]+\s*:", "write key = value, with = in place of the colon"),
    (r"^\s*(!|%|;|//)", "a comment starts with #"),
]


def slip(code: str) -> str | None:
    """Return what is wrong with a line of the form key = value, if it is a common slip."""
    return next((cause for pattern, cause in _SLIPS if re.search(pattern, code)), None)
