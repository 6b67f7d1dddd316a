"""What is wrong with a file that is not TOML, in the words of someone who typed it."""

import re

_PLACE = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")
_STRING = re.compile(r'"[^"]*"|\'[^\']*\'')
_VALUE = r"[=\[,]\s*"

# The first that fits a line is its fault. Strings have been emptied, and the comment removed.
_FAULTS = (
    (r"^\{\\rtf", "This is a word processor's file. Save it as plain text."),
    (r"^\s*(//|;|%)|\s(//|;|%)\s*[A-Za-z]", "A comment starts with #."),
    (r"[＝，［］＂]", "This punctuation is full-width. Type it again in plain letters."),
    (rf"{_VALUE}[«»`´″]", 'Use plain quotes, as in "20 urad".'),
    (rf"{_VALUE}[–—−]\s*\d", "This dash is no minus sign. Type - in its place."),
    (r"\w\s*==", "Put one = between a key and its value."),
    (r'=\s*""[^"]+""', "Put one pair of quotes around the value."),
    (r"^[^=]*:", "Put = between a key and its value."),
    (r"^[^\"']*(\"\"[^\"']*)*[\"'](?![\"'])", "A quote is not closed. Add the other one."),
    (r"^\s*\[[^\]]*$|^\s*\[\[[^\]]*\]\s*$", "The table's name lacks a closing ]. Add it."),
    (r"^\s*\w+( +\w+)+\s*=", "A key has no spaces. Join its words with _."),
    (r"^\s*\[+\s*\w+( +\w+)+\s*\]", "A table's name has no spaces, as in [daq.world]."),
    (r"=\s*$", "The value is missing. Give one, or remove the line."),
    (r";\s*$", "A line ends without a semicolon. Remove it."),
    (r"=[^\[{,]*,\s*$|=\s*\[[^\[]*\],\s*$", "A line ends without a comma. Remove it."),
    (r"=\s*(?i:true|false|yes|no|on|off)\s*$", "Write true or false, in lower case."),
    (r"=\s*(?i:none|null|nil)\s*$", 'Remove the line to leave a key unset, or write "none".'),
    (r"=\s*(\(|\{[^=]*\}|\d+ *[x×] *\d+\s*$)", "A list has square brackets, as in [2, 2]."),
    (r"=\s*[+-]?\d+,\d+\s*$", "A plain number has a decimal point, and a list has [brackets]."),
    (r"=\s*[\d.]+\s*[*/^]\s*[\d.]+\s*$", "TOML does no arithmetic. Write the result."),
    (r"=\s*1/e|=.*\\", 'Text needs quotes, as in "1/e" or "C:\\plans\\scan.toml".'),
    (
        rf"{_VALUE}(±|\+/?-)?[+-]?[\d.,]*\d(?![eE][+-]?\d)\s*([^\W\d]|°)",
        'Values with units need quotes, as in "20 urad".',
    ),
    (r'=\s*""\s*[^\W\d]', 'The unit goes inside the quotes, as in "20 urad".'),
    (rf"{_VALUE}[+-]?(\.\d|\d+\.(?!\d))", "A point needs a digit on each side, as in 0.5 or 2.0."),
    (rf"{_VALUE}[+-]?0\d", "A number starts without a zero. Remove it."),
    (r'\[.*[\d"\]](\s+|\s*;\s*)[-\d"\[]', "Put commas between the items of a list."),
    (r'=\s*(""|[\d.]+)\s*,', "A list has square brackets, as in [2, 2]."),
    (r"=\s*(\[\s*)*(?!true|false)[^\W\d]", 'Text needs quotes, as in "mock".'),
    (r"^[^=\[\]]*\w[^=\[\]]*$", "This is no key = value. If it is a remark, start it with #."),
)


def explain(text: str, complaint: str) -> str:
    """The line at fault, its cause and the remedy, from the parser's complaint."""
    place = _PLACE.search(complaint)
    if place is None:
        return f"{complaint[:100]}. Name a bench, plan or calibration file."
    lines = text.rstrip().split("\n")
    number = min(int(place[1] or len(lines)), len(lines))
    remedy = _remedy(lines[number - 1][:500], complaint)
    if not remedy and (opened := _open_list(lines[:number])):
        number, remedy = opened, "This list lacks a closing ], or a comma between items. Add it."
    remedy = remedy or f"{complaint[: place.start()]}. Correct the line."
    return f"line {number} reads `{lines[number - 1].strip()[:60]}`. {remedy}"


def _bare(line: str) -> str:
    return _STRING.sub('""', line).partition("#")[0]


def _remedy(line: str, complaint: str) -> str:
    if complaint.startswith("Cannot overwrite"):
        return "This key is given twice in its table. Remove one."
    # The parser says this of [daq world] too, having read only its first word.
    if complaint.startswith("Cannot declare") and not re.search(r"\w +\w", _bare(line)):
        return "This table is given twice. Join the two; a plan's segments are written [[mirror]]."
    if re.search(r"[^\x00-\x7f]\\", line) and not re.search(r"\w\\", line, re.ASCII):
        # In the Japanese and Chinese code pages, a letter's second byte can be a backslash.
        return "The file's encoding is not UTF-8, so its letters are misread. Save it as UTF-8."
    if "Unescaped" in complaint or "hex value" in complaint or "Escaped" in complaint:
        return "Between double quotes, \\ starts an escape. Write \\\\, or use 'single quotes'."
    bare = _bare(line)
    return next((remedy for fault, remedy in _FAULTS if re.search(fault, bare)), "")


def _open_list(lines: list[str]) -> int:
    """The line that starts a list which is still open. The parser stumbles only further down."""
    depth = start = 0
    for number, line in enumerate(map(_bare, lines), 1):
        start = start if depth else number
        depth += line.count("[") - line.count("]")
    return start if depth > 0 or start < len(lines) else 0
