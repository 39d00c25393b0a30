"""Messages keep their words on the command line, but what they suggest has to be possible there."""

import re

_VALUE = r"""'[^']*'|"[^"]*"|<number>|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"""
_OPTIONS = (
    "loss|prior|scale|contamination|resolution|alpha|ar|missing|engine|target_accept|chains|"
    "warmup|draws|seed|cores|method|quantile"
)
# Each pattern is narrow enough to leave the user's own names alone. They apply in this order.
_SPELLINGS = {
    r"""(?<=[Uu]se )method=(['"])cluster\1""": "--cluster COLUMN",
    r"\bcluster=: a column name, an array, or two of them": "--cluster COLUMN, once or twice",
    r"\bcluster=": "--cluster",
    r"\bquantile=(?= |:)": "--quantile",
    r" Pass the clusters as an array instead\.": "",
    r"\bin the new data, with a row": "in --new FILE, with a row",
    r"\bas offset=": "as --offset",
    r"\bread intervals\(\)": "read the intervals",
    r"\bdecisions\(\) lists": "--decisions FILE lists",
    r"\bsummary\(\) has them all": "--csv FILE writes them all",
    r"Draw the line from predict\(\)( instead)?": "Choose another --plot-kind",
    r" Pass a function of your own in `context`\.": " Compute it as a column of the file.",
    r" and convert it with pandas\.to_numeric": " in the file",
    r" or convert it with pandas\.to_numeric": " or store it as numbers in the file",
    r" for a file, or pandas\.to_datetime": "",
    r"Sort them with data\.sort_index\(\)": "Sort the file's rows by date",
    r"use \.reset_index\(\) to make it a column": "name that column otherwise in the file",
}


def in_command_words(message: str) -> str:
    for python, command in _SPELLINGS.items():
        message = re.sub(python, command, message)
    return re.sub(rf"\w\([^()]*\)|(?<!\S)({_OPTIONS})=({_VALUE})", _as_flag, message)


def _as_flag(option: re.Match[str]) -> str:
    if not option[1]:  # a call such as scale(x, scale=2) belongs to the formula
        return option[0]
    value = option[2].replace("<number>", "NUMBER")
    word = re.fullmatch(r"""['"](\w+)['"]""", value)
    return f"--{option[1].replace('_', '-')} {word[1] if word else value}"
