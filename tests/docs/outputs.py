"""Decides whether the output that a page shows is what was printed.

Words must be the same, but for the spaces between them. A line of `...` stands for any lines.
"""

import re

# Another zlib or libm changes the inputs, and so the sizes, by far less than this. Figures with a
# decimal point, such as ratios, follow the sizes. Other whole numbers are counts, and are exact.
TOLERANCE = 0.02
ELLIPSIS = "..."

_VARYING = (r"\b\d[\d.]* (?:m?s|min)\b", r"127\.0\.0\.1:\d+/[\w-]*")
_NUMBER = re.compile(r"(?<![\w.])(\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)(?!\.?\d)")
_SIZE_UNIT = re.compile(r" ?(?:[kMG]?B|bytes|%)(?!\w)")


def _is_near(shown, printed, words_after):
    if shown == printed:
        return True
    if "." not in shown + printed and not _SIZE_UNIT.match(words_after):
        return False
    digits, _, exponent = shown.partition("e")
    last_digit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    a, b = (float(number.replace(",", "")) for number in (shown, printed))
    # The least change can round the last digit the other way, unless that is the only digit.
    rounding = 1.001 * last_digit if a >= 10 * last_digit else 0
    return abs(a - b) <= max(TOLERANCE * a, rounding)


def _is_same_line(shown, printed, varying, any_numbers):
    def pieces(line):
        for pattern in (*varying, *_VARYING):
            line = re.sub(pattern, "*", line)
        return _NUMBER.split(" ".join(line.split()))

    a, b = pieces(shown), pieces(printed)
    return a[::2] == b[::2] and (any_numbers or all(map(_is_near, a[1::2], b[1::2], a[2::2])))


def matching_lines(shown, printed, varying=(), any_numbers=False):
    """The printed line for each line that is shown, or None if they do not match."""
    if not shown:
        return None if printed else []
    if shown[0].strip() == ELLIPSIS:
        line, starts = shown[0], range(len(printed) + 1)
    elif printed and _is_same_line(shown[0], printed[0], varying, any_numbers):
        line, starts = printed[0], [1]
    else:
        return None
    for start in starts:
        rest = matching_lines(shown[1:], printed[start:], varying, any_numbers)
        if rest is not None:
            return [line, *rest]
    return None
