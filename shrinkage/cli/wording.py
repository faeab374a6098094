"""The library's messages, in the command's terms: its options, and the user's columns."""

import re
from collections.abc import Mapping

from shrinkage.catalogue import kebab_case, models

#: What a message quotes is the user's own text, and is left as it is.
QUOTED = r"""(?<![\w=])(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""

#: Phrases of the library's messages, and what the command says for them. Reword both together.
PHRASES = {
    "Add decimal='point' or decimal='comma'": "Add --decimal point or --decimal comma",
    "it is the column ''": "--label '' makes it the label",
    "ask for the column ''": "add --label ''",
    "missing='drop'": "--missing drop",
    "depends_on_se=False": "--depends-on-se no",
    "depends_on_se": "--depends-on-se",
    "likelihood='exact'": "--likelihood exact",
    "likelihood='normal'": "--likelihood normal",
    "build the model with pooled=True": "add --pooled",
    "pooled=True": "--pooled",
    "family='binomial'": "--family binomial",
    "Pass pooled=False": "From Python, pass pooled=False",
    "Leave that level out": "Leave that column out",
    "ratio=True": "--ratio",
    "variance_trend": "--variance-trend",
    "so from_binomial suits": "so --successes with --trials suits",
    "summary_frame()": "--output",
    "Raise draws and burn": "Try another --seed, or run longer chains from Python",
    "Raise maxiter": "Try another model, or allow more steps from Python",
    "maxiter=": "",
    "encoding=": "--encoding",
    "skip=": "--skip",
    "sheet=": "--sheet",
    "na=": "--na",
    "but endog has": "but the file has",
    "exog, which is": "the covariates, which are",
    "exog is": "A covariate is",
    "exog": "the covariates",
    "endog": "the estimate",
}

#: Plain words, which stand for a column only where they open a message or follow "exceeds".
WORDS = r"(?:^|(?<=exceeds )|(?<=is above )|(?<=is 0, but ))(?:{})\b(?= is| exceeds| in)"


def reworded(message: object, columns: Mapping[str, str]) -> str:
    """Return a message. `columns` has the user's column for each of the library's arguments."""
    named = {x: name if name.isidentifier() else repr(name) for x, name in columns.items()}
    terms = PHRASES | {x: kebab_case(x) for x in models()}
    terms |= {x: named[x] for x in ["endog"] if x in named}
    phrases = "|".join(
        re.escape(x) + r"\b" * x[-1].isalnum() for x in sorted(terms, key=len, reverse=True)
    )
    words = WORDS.format("|".join(named) or "(?!)")
    pattern = rf"(?P<word>{words})|(?<![\w/.-])(?P<phrase>{phrases})(?![/\\]|\.\w)|{QUOTED}"

    def replaced(match: re.Match[str]) -> str:
        if match["word"]:
            return named[match["word"]]
        return terms[match["phrase"]] if match["phrase"] else match[0]

    return re.sub(pattern, replaced, str(message))
