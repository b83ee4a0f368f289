"""Column names that hint at a role. They include the names of SDMX, which most statistics offices follow."""

import functools
import re
from typing import Any

import numpy as np

from jaxgrey._frames.spelling import plain

_NAMES = {
    "year": "year yr yyyy jahr année annee año anno ano år jaar 年 年份 年度",
    "quarter": "quarter qtr quartal trimestre kvartal kwartaal 季度",
    "month": "month monat mois mes mese mês maand månad måned 月 月份",
    "week": "week woche semaine semana 周",
    "day": "day tag jour día dia 日",
    "date": "ds date datetime timestamp datum fecha 日期",
    "time": "time t period période periodo periode perioden zeit timeperiod refdate 时间",
    "ordinal": "doy dayofyear yday jday julianday",
    "season": "seas season",
    "hour": "hour hr hh hourending stunde heure hora",
    "minute": "minute minuto",
    "calendar": "mnth mth weekday dayofweek",
    "id": "uniqueid id series seriesid itemid name",
    "subject": "geo refarea area country countryorarea entity region item indicator",
    "value": "y value values obsvalue target wert valeur valor valore 数值",
}
_UNITS = {name: unit for unit, names in _NAMES.items() for name in names.split()}
PARTS = ("quarter", "month", "week", "day")
TIMES = ("year", *PARTS, "date", "time")
STEPS = ("w", "wk", "d", "m", "mo", "mon", "q", "p", "per", "step", "hour", "h")  # also stand before a count, as in W1
TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "insgesamt", "合计", "总计")
# The names of other columns that summarise the rest, each with the function that gives that summary.
SUMMARIES: dict[str, Any] = {"mean": np.mean, "average": np.mean, "avg": np.mean, "median": np.median}
SUMMARIES |= {"min": np.min, "minimum": np.min, "max": np.max, "maximum": np.max}
_REMARK = re.compile(r"flag|status|notes?$|footnote|remark|comment|symbol|qualit|obsconf|^source$|decimals")
_QUALITY = re.compile(r"^q[_ ](?![1-4]$)|(^|[\W_])(qc|qa|qf|qn|qual|qualifier)([\W_]|$)")
_CODE = re.compile(r"code$|[_\s]id$|^id[_\s]|^unnamed: \d+$|^index$")


@functools.lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A column's name without its case, spacing or bracketed unit."""
    return re.sub(r"^#|[\s_-]|\(.*\)", "", plain(name))


def unit_of(name: str) -> str:
    """What a name says that its column holds, such as "year", "id" or "value", or else the empty text."""
    return _UNITS.get(key(name), "")


def is_remark(name: str) -> bool:
    """Whether a column is named as one that comments on each value."""
    return bool(_REMARK.search(key(name)))


def is_quality_code(name: str) -> bool:
    """Whether a name is one that agencies give to codes of quality, though a measurement might have it too."""
    return bool(_QUALITY.search(plain(name)))


def is_code(name: str) -> bool:
    """Whether a column is named as one whose numbers are labels."""
    return bool(_CODE.search(re.sub(r" ?\(.*\)", "", plain(name))))
