"""Recognises the names of months and quarters, in any language that Babel knows."""

import collections
import functools
import itertools
import re
import unicodedata
from collections.abc import Collection

import babel

COMMON = ("en", "de", "de_AT", "fr", "es", "pt", "it", "nl", "sv", "nb", "zh")
MANY_WORDS = 8  # fewer could be ids that some language happens to have as months


def as_word(text: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\s.,/-]", "", unicodedata.normalize("NFKC", text).lower())


@functools.cache
def _names_in(language: str) -> dict[str, str]:
    locale, names = babel.Locale.parse(language), {"mrz": "-3"}  # as Excel writes März
    for form, width in itertools.product(("format", "stand-alone"), ("wide", "abbreviated")):
        names |= {as_word(name): f"-Q{k}" for k, name in locale.quarters[form][width].items()}
        names |= {as_word(name): f"-{k}" for k, name in locale.months[form][width].items()}
    names = {name: part for name, part in names.items() if not re.fullmatch(r"[a-z]?\d+", name)}  # T1 may be a sensor
    cuts = {(name[:n], part) for name, part in names.items() if name.isalpha() and "Q" not in part for n in (3, 4)}
    meanings = collections.Counter(cut for cut, _ in cuts)  # "jui" is both juin and juillet
    return {cut: part for cut, part in cuts if meanings[cut] == 1} | names


def part_names(words: Collection[str], sure: bool = False) -> dict[str, str]:
    """What each name adds to a year, such as "-3" or "-Q1", in the language that has the most of these words.

    One language serves them all, since "lip" is July in Polish and June in Croatian. Loading every language takes
    half a second, so that is done only for many words, or for those that are `sure` to be times.
    """

    def known(names: dict[str, str]) -> int:
        return sum(word in names for word in words)

    best: dict[str, str] = max(map(_names_in, COMMON), key=known) if words else {}
    if 2 * known(best) <= len(words) and words and (sure or MANY_WORDS <= len(words) <= 50):
        others = [name for name in sorted(babel.localedata.locale_identifiers()) if "_" not in name]
        best = max([best, *(names for names in map(_names_in, others) if known(names) > 2)], key=known)
    return best
