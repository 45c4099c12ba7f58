"""Labels that are one label typed in two ways."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import combinations
from typing import Any

from sosot_sdp._support.errors import InputError

# A space between two digits stays, and so do the signs in CD4+, CD4-, B* and A'.
_IDLE = re.compile(r"[\s.,;:!?。]+$|(?<!\d)\s+|\s+(?!\d)")
_GENOTYPE = re.compile(r"(?:([a-z])[/|]?\1[;,]?)+")  # such as aa and aabb, in lower case
_SLIP = 0.1  # a spelling that is this rare beside the other is no code of its own


def check_spellings(
    counts: Mapping[Any, int], where: str, wanted: Collection[str] | None = None
) -> list[str]:
    """Refuse labels that differ only by case, spacing or trailing punctuation.

    `counts` are the rows of each label. Where case can carry meaning, they stay apart, with a
    note. Of the `wanted` labels, any two are meant to differ, and the others do not matter.
    """
    alike, notes = defaultdict(list), []
    for label, count in counts.items():
        if isinstance(label, str) and count and (key := _bare(label).casefold()):
            alike[key].append(label)
    for key, labels in alike.items():
        for pair in combinations(labels, 2):
            if wanted is not None and sum(label in wanted for label in pair) != 1:
                continue
            few, many = sorted(counts[label] for label in pair)
            is_code = sum(map(str.isalpha, key)) <= 2 and few > max(1, _SLIP * many)
            # An accent can be stored in two ways, which look the same.
            show = repr if len({unicodedata.normalize("NFC", k) for k in pair}) > 1 else ascii
            both = " and ".join(f"{show(label)} in {counts[label]:,} row(s)" for label in pair)
            if _bare(pair[0]) == _bare(pair[1]) or not (is_code or _GENOTYPE.fullmatch(key)):
                raise InputError(
                    f"{where} has {both}. Spell them alike, or rename one if they are different."
                )
            notes.append(f"{where} has {both}, which are kept apart.")
    return notes


def _bare(label: str) -> str:
    return _IDLE.sub("", unicodedata.normalize("NFKC", label))
