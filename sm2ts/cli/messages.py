"""The library's messages in the words of the command."""

import re

from sm2ts._text import printable

_FLAGS = (
    "by cancer censored counts decimal delimiter encoding end entry exposure given missing open_u "
    "penalty_order scale sheet strata stretch surface text ungroup unknown_cause weights "
    "time_unit u_unit weight_type zero period year clock absorbing id status bands"
)
_PHRASES = {
    "dayfirst=True or dayfirst=False": "--dayfirst or --monthfirst",
    "dayfirst=": "--dayfirst",
    "shrink=True": "--shrink",
    "all_causes=False": "--relative --life-one-cause",
    "criterion= and rho_grid=; rho= can fix the smoothing of the common surface": "--criterion",
    "censored=[]": "--censored with no value",
    "Use sm2ts.add_time_scales": "Use --origin, --start and --end",
    ", or divide a duration by a unit such as pandas.Timedelta(days=365.25)": "",
    "sm2ts.add_intervals makes the columns from a left and a right end": (
        "--left and --right take the two ends of each interval"
    ),
    "read_life_table({'female': ..., 'male': ...})": (
        "--life-table female=FILE --life-table male=FILE"
    ),
    "per='month' or per='year'": "--life-per month or --life-per year",
    "The formula's left side, or time=, is the time of exit, as in 'years ~ sex'": (
        "--time is the time of exit"
    ),
    "states: ": "--state: ",
    "states=": "--state",
    "absorbing: ": "--absorbing: ",
    "plot_check_fit": "check_fit.png",
    "Raise maxiter, or smooth more.": "Use fewer splines.",
    ", or leave those rows out with subset=": "",
    " To extrapolate, fit with a wider spline_range.": "",
    ", or a less extreme rho": "",
    "Raise step": "Raise --step",
    "replace it with NaN": "make it missing in the file",
} | {
    name: "--" + name.replace("_", "-") for name in ("bin_width", "n_splines", "u_edges", "s_edges")
}


def in_flags(message: object) -> str:
    """A message on one line, with its keywords as flags."""
    text = printable(" ".join(str(message).split()))
    for phrase, flag in _PHRASES.items():
        text = text.replace(phrase, flag)
    text = re.sub(
        r"make the table with by=\{'(.*)': that name\}", r"give --life-by '\1=NAME'", text
    )
    text = re.sub(r"third, as in \(.*, '(.*)', label\)", r"as in \1=LABEL", text)
    text = re.sub(r"open_u=\((\S+), (\S+)\)", r"--open-u \1 \2", text)
    text = re.sub(r"\b(zero|missing|text)=\[(.*?)\]", r"--\1=\2", text)
    return re.sub(
        rf"(?<![-\w])({_FLAGS.replace(' ', '|')})=(?=([\w'\"]?))",
        lambda match: "--" + match[1].replace("_", "-") + " " * bool(match[2]),
        text,
    )
