"""Splits an expression into numbers, names and operators, whether typed or pasted from a paper."""

import re
from typing import NamedTuple

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME = rf"[^\W\d{_RAISED}¼-¾](?:[^\W{_RAISED}]|[\u0300-\u036f])*"
_LOWERED = str.maketrans(_RAISED + "⁻⁺", "0123456789-+")
_SAME_LENGTH = str.maketrans("−–—‐‑×·⋅∙•∗÷∕⁄", "-----******///")
_OPERATORS = {"**": "^", "≤": "<=", "⩽": "<=", "≦": "<=", "≥": ">=", "⩾": ">=", "≧": ">=", "=": "==", "≠": "!="}
_OPERATORS |= {"&&": "&", "||": "|"}
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+(?:_[0-9]{{3}})*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>\.(?:inf|Inf|INF)\b|∞|{NAME})"
    rf"|(?P<raised>[⁻⁺]?[{_RAISED}]+)"
    r"|(?P<operator>\*\*|[<>=!]=|&&|\|\||\S)"
)


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def tokenize(text: str, depth_limit: int) -> list[Token]:
    """The tokens, closed by one of kind `end`. Any stray character is an operator for the parser to refuse."""
    tokens, depth = [], 0
    for match in _TOKEN.finditer(text.translate(_SAME_LENGTH)):
        kind, word = match.lastgroup or "", match[0]
        word = word.translate(_LOWERED) if kind == "raised" else _OPERATORS.get(word, word)
        tokens.append(Token(kind, word, match.start(), match.end()))
        if (depth := depth + (word in "([") - (word in ")]")) > depth_limit + 1:
            break  # the parser will have refused it by here
    return [*tokens, Token("end", "", len(text), len(text))]


def split_list(text: str) -> list[str]:
    """At the commas that are not among subscripts."""
    return re.split(r",(?![^\[]*\])", text)
