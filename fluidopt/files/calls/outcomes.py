"""How each call ended. A word that is not known is never guessed."""

import re
from enum import IntEnum

import numpy as np

from fluidopt.errors import InputError
from fluidopt.files.calls.headings import ABANDONED_FLAG, ANSWERED_FLAG, stem
from fluidopt.files.calls.options import LogOptions, words_of
from fluidopt.files.calls.table import Column
from fluidopt.numerics.arrays import Ints
from fluidopt.text.labels import folded
from fluidopt.text.wording import shown, unknown


class Outcome(IntEnum):
    ANSWERED = 0
    ABANDONED = 1
    IGNORE = 2
    UNKNOWN = 3


# Without spaces.
_WORDS = {
    Outcome.ANSWERED: "agent|answer|answered|served|handled|completed?|connected|resolved|seen|complete(agent|caller)",
    Outcome.ABANDONED: (
        "(caller|customer)?(abandon|abandoned|hang|hangup|hungup)(inqueue)?|aband?|abn|reneged?|gaveup"
        "|lwbs|leftwithoutbeingseen"
    ),
    Outcome.IGNORE: "phantom",
}
_TRUTHS = dict.fromkeys(("1", "yes", "y", "true", "t"), True) | dict.fromkeys(("0", "no", "n", "false", "f"), False)


def _key(text: str) -> str:
    return re.sub(r"[\s_]|(?<=\w)-", "", folded(text)).removesuffix(".0")


def outcomes_of(column: Column, options: LogOptions, name: str) -> Ints:
    """By row, an `Outcome`."""
    texts = column.texts.to_pylist()
    keys, stated = list(map(_key, texts)), dict[str, Outcome]()
    for outcome in (Outcome.ANSWERED, Outcome.ABANDONED, Outcome.IGNORE):
        option = outcome.name.lower()
        for word in words_of(getattr(options, option)):
            if _key(word) not in keys and _key(word) not in _TRUTHS:
                raise InputError(f"{name}: the option {option}: {unknown('outcome', word, texts)}")
            if stated.setdefault(_key(word), outcome) != outcome:
                raise InputError(f"{name}: the outcome {shown(word)} is given two meanings")
    if any(key in _TRUTHS for key in keys) and all(key in _TRUTHS or not key for key in keys):
        stated = _flags(column.heading, stated, name) | stated
    return np.array([stated.get(key, _known(key)) for key in keys])[column.codes]


def _known(key: str) -> Outcome:
    return next((outcome for outcome, pattern in _WORDS.items() if re.fullmatch(pattern, key)), Outcome.UNKNOWN)


def _flags(heading: str, stated: dict[str, Outcome], name: str) -> dict[str, Outcome]:
    """The meanings of yes and no, from the one that the user gave or else from the heading."""
    given = [(key, outcome) for key, outcome in stated.items() if key in _TRUTHS and outcome != Outcome.IGNORE]
    if given:
        yes_abandons = _TRUTHS[given[0][0]] == (given[0][1] == Outcome.ABANDONED)
    elif re.fullmatch(f"{ABANDONED_FLAG}|{ANSWERED_FLAG}", stem(heading)):
        yes_abandons = bool(re.fullmatch(ABANDONED_FLAG, stem(heading)))
    else:
        raise InputError(
            f"{name}: the column {shown(heading)} does not say whether 1 or yes is a call that was answered; "
            "give the option answered=1 or abandoned=1"
        )
    return {key: Outcome.ABANDONED if truth == yes_abandons else Outcome.ANSWERED for key, truth in _TRUTHS.items()}
