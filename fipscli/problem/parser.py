"""Parses the user's expressions by recursive descent. Nothing is evaluated, and only declared names pass."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import reduce
from itertools import pairwise
from typing import NoReturn

from fipscli.problem.document import DEPTH_LIMIT, Node
from fipscli.problem.errors import Faults, InputError, Place, quoted, suggest
from fipscli.problem.expression import AGGREGATES, COMPARISONS, FUNCTIONS, Expr, difference, named, number
from fipscli.problem.tokens import Token, tokenize

RESERVED = ("t", "period", "pi")
_SPELLINGS = {"ln": "log", "Abs": "abs", "Min": "min", "Max": "max", "Mod": "mod"}
_SPELLINGS |= {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
_CALLABLE = [name for name in (*FUNCTIONS, *AGGREGATES, *_SPELLINGS) if name.isidentifier()]
_CALLABLE += ["log10", "Rational", "Piecewise", "der", "duration", "delay", "sum"]
_OF_A_PHASE = ("duration", "at_start", "at_end")
_CONSTANTS = {"pi": math.pi, "π": math.pi} | dict.fromkeys(("inf", ".inf", ".Inf", ".INF", "Inf", "∞"), math.inf)
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]*)?(?:[eE][-+]?[0-9]{1,2})?")
_MOST_TOKENS_IN_A_LIST = 2000  # finding the line of each takes time in proportion to the file
_MENDS = {
    "e": "Write exp(1), or exp(x) for a power of e.",
    "E": "Write exp(1), or exp(x) for a power of e.",
    "time": "Time is called t.",
    "[": "Use round brackets. Square ones are for the subscripts of what is declared with an index.",
    "{": "Use round brackets.",
    "|": "Write abs(x) for an absolute value.",
    "%": "Write mod(a, b) for a remainder, or 0.05 for 5%.",
    "'": "Give each derivative as a state of its own.",
    "°": "Angles are in radians: write 30*pi/180. Units go under 'unit'.",
    "if": "Write where(condition, a, b).",
}


def canonical(name: str) -> str:
    """One spelling for look-alikes, such as the micro sign and the letter mu."""
    return unicodedata.normalize("NFKC", name)


class Scope:
    """The names, tables, phases and indexes that a file declares. `tables` holds the filters too."""

    def __init__(self, names: Iterable[str] = (), tables: Iterable[str] = (), phases: Iterable[str] = ()) -> None:
        self.phases = {canonical(name): name for name in phases}
        self.tables = {canonical(name): name for name in tables}
        self.names = {"t": "t", "period": "period"} | {canonical(name): name for name in names}
        if "T" not in self.tables:
            self.names.setdefault("T", "period")
        self.filters, self.maps = set[str](), set[str]()  # among the tables; a map has two arguments
        self.indexes, self.labels = set[str](), set[str]()
        self.families: dict[str, bool] = {}  # whether its entries are called
        self.functions: dict[str, list[Node]] = {}  # their formulas: several, if the key has subscripts
        self.parsed: dict[tuple[int, int | None, str], Expr] = {}

    @property
    def has_templates(self) -> bool:
        return bool(self.indexes or self.families or self.functions)


def parse_expression(node: Node, scope: Scope, is_key: bool = False) -> Expr:
    """It is a template if the scope `has_templates`."""
    if _PLAIN_NUMBER.fullmatch(node.text):  # most values are, and long inline tables hold little else
        return number(float(node.text))
    parser = _Parser(node, scope, is_key)
    return parser.finish(parser.condition())


def parse_template(node: Node, scope: Scope, is_key: bool = False) -> Expr:
    """The same, parsed once for all the entries of a family."""
    if (key := (node.place.line, node.place.column, node.text)) not in scope.parsed:
        scope.parsed[key] = parse_expression(node, scope, is_key)
    return scope.parsed[key]


def parse_comparisons(node: Node, scope: Scope) -> list[Expr]:
    """The comparisons of a constraint: two for `a <= x <= b`."""
    parser = _Parser(node, scope)
    if line := parser.line_with_a_comparison_of_its_own():
        # YAML joins the lines `a <= x <= b` and `-c <= y` into one chain, in which b - c is one side.
        mend = "Start each constraint's line with '- '. To continue one, end the line before with its operator."
        raise InputError("this line runs on from the constraint above it", Place(node.place.source, line), mend)
    first, comparisons = parser.chain()
    comparisons = comparisons or _in_brackets(first)
    parser.refuse_alternatives(comparisons)
    parser.finish(first)
    if not comparisons or any(comparison.op == "!=" for comparison in comparisons):
        raise InputError("a constraint needs <=, >= or ==", node.place, "For example: x + u <= 1.")
    return comparisons


def _in_brackets(condition: Expr) -> list[Expr]:
    """The comparisons of `(u <= 5)` or `(0 <= u <= 5)`, or none if it is anything else."""
    if condition.op == "product" and "/" not in condition.name:
        parts = list(map(_in_brackets, condition.args))
        return [comparison for part in parts for comparison in part] if all(parts) else []
    return [condition] if condition.op in COMPARISONS else []


def _negation(condition: Expr) -> Expr:
    return difference(number(1), condition)


def _conjunction(conditions: list[Expr]) -> Expr:
    return conditions[0] if len(conditions) == 1 else Expr("product", tuple(conditions), "*" * len(conditions))


def _is_condition(expr: Expr) -> bool:
    return any(part.op in COMPARISONS for part in expr.walk())


class _Parser:
    def __init__(self, node: Node, scope: Scope, is_key: bool = False) -> None:
        self._node, self._scope, self._is_key = node, scope, is_key
        self._tokens = tokenize(node.text, DEPTH_LIMIT)
        self._index = self._depth = 0
        self._faults = Faults()

    def finish(self, expr: Expr) -> Expr:
        if self._tokens[self._index].kind != "end":
            self._unexpected()
        self._faults.raise_any()
        return expr

    def refuse_alternatives(self, comparisons: list[Expr]) -> None:
        if (token := self._tokens[self._index]).text in ("or", "|") and comparisons:
            name = next(iter(comparisons[0].names()), "x")
            mend = (
                f"For a control that is off or within a range, write {name}: {{values: [0, 4..11]}} under 'controls'."
            )
            self._fail("a constraint cannot have alternatives", token, mend)

    def line_with_a_comparison_of_its_own(self) -> int:
        """A later line of the text that could be a whole constraint, after one that could be too; or else 0."""
        lines: dict[int, list[str]] = {}
        is_chain = sum(token.text in COMPARISONS for token in self._tokens) > 1
        for token in self._tokens[:-1] if is_chain and len(self._tokens) < _MOST_TOKENS_IN_A_LIST else ():
            lines.setdefault(self._node.place_of(token.start).line, []).append(token.text)

        def is_whole(words: list[str]) -> bool:
            has_ends = words[0] not in (*COMPARISONS, "*", "/", "^") and words[-1] not in (*COMPARISONS, *"+-*/^,")
            return has_ends and words.count("(") == words.count(")") and any(word in COMPARISONS for word in words)

        pairs = pairwise(lines.items())
        return next((line for (_, above), (line, own) in pairs if is_whole(above) and is_whole(own)), 0)

    def condition(self) -> Expr:
        alternatives: list[list[Expr]] = [[]]
        while True:
            negated = "not" not in self._scope.names and self._take("not")
            first, comparisons = self.chain()
            term = _conjunction(comparisons or [first])
            alternatives[-1].append(_negation(term) if negated else term)
            joint = self._take("and", "&", "or", "|")
            if not joint:
                break
            if not _is_condition(term):
                self._fail(f"{joint!r} joins conditions", self._tokens[self._index - 1], "Write (a < b) & (b < c).")
            if joint in ("or", "|"):
                alternatives.append([])
        if len(alternatives) == 1:
            return _conjunction(alternatives[0])
        return _negation(_conjunction([_negation(_conjunction(terms)) for terms in alternatives]))

    def chain(self) -> tuple[Expr, list[Expr]]:
        first = left = self._sum()
        comparisons = []
        while operator := self._take(*COMPARISONS):
            right = self._sum()
            comparisons.append(Expr(operator, (left, right)))
            left = right
        return first, comparisons

    def _sum(self) -> Expr:
        terms, signs, sign = [], [], "+"
        while sign:
            factors, operators = [self._power()], ["*"]
            while operator := self._take("*", "/"):
                factors.append(self._power())
                operators.append(operator)
            terms.append(factors[0] if len(factors) == 1 else Expr("product", tuple(factors), "".join(operators)))
            signs.append(sign)
            sign = self._take("+", "-")
        return terms[0] if len(terms) == 1 else Expr("sum", tuple(terms), "".join(signs))

    def _power(self) -> Expr:
        negative = False
        while sign := self._take("+", "-"):
            negative ^= sign == "-"
        expr = self._atom()
        if (token := self._tokens[self._index]).kind == "raised":
            self._index += 1
            expr = Expr("^", (expr, self._number(token)))
        if self._take("^"):
            with self._nested():
                expr = Expr("^", (expr, self._power()))
        if negative:
            return number(-expr.value) if expr.op == "number" else Expr("sum", (expr,), "-")
        return expr

    def _atom(self) -> Expr:
        token = self._tokens[self._index]
        if token.kind not in ("number", "name") and token.text not in ("(", "√"):
            self._unexpected(operand=True)
        self._index += 1
        if token.kind == "number":
            return self._number(token)
        if token.kind == "name" and self._tokens[self._index].text == "[" and self._scope.has_templates:
            return self._entry(token)
        if token.kind == "name" and not self._take("("):
            return self._name(token)
        with self._nested():
            if token.text == "√":
                return Expr("sqrt", (self._atom(),))
            if canonical(token.text) in self._scope.functions:
                return self._called(Expr("entry", (), canonical(token.text), token.start), token)
            if token.text == "Piecewise" and token.text not in self._scope.tables:
                return self._piecewise()
            if token.text in _OF_A_PHASE and token.text not in self._scope.tables:
                return self._of_a_phase(token)
            if token.kind == "name":
                self._check_callable(token)
            args = [self.condition()]
            while token.kind == "name" and self._take(","):
                args.append(self.condition())
            self._close(token)
        return self._call(token, args) if token.kind == "name" else args[0]

    def _entry(self, token: Token) -> Expr:
        """The rest of `c[s, i + 1]`, or of `pv[day](t)`."""
        family, families = canonical(token.text), self._scope.families
        if family not in families:
            mend = f"Declare it with an index, as in {family}[i]." if family in self._scope.names else ""
            self._fail(f"{quoted(family)} has no entries", token, mend or suggest(family, families, "families"))
        subscripts: list[Expr] = []
        with self._nested():
            while self._take("," if subscripts else "["):
                subscripts.append(self._subscript())
            if not self._take("]"):
                self._fail("this bracket is never closed", token, "Add the missing ].")
            entry = Expr("entry", tuple(subscripts), family, token.start)
            if self._is_key and self._depth == 1 or not families[family]:
                return entry
            if not self._take("("):
                self._fail(f"{quoted(family)} needs an argument in brackets", token, f"For example: {family}[i](t).")
            return self._called(entry, token)

    def _subscript(self) -> Expr:
        token, scope = self._tokens[self._index], self._scope
        word = canonical(token.text)
        if token.kind == "name" and self._tokens[self._index + 1].text in (",", "]"):
            if word in scope.labels and word not in (*scope.indexes, *self._node.arguments):
                self._index += 1
                return Expr("label", name=word)
            if not (word in scope.names or word in scope.indexes or word in self._node.arguments):
                mend = f"Add '{word}: 1..n' under 'indexes', or list it as a label there."
                self._fail(f"the index {quoted(word)} has no range", token, mend)
        return self.condition()

    def _called(self, entry: Expr, token: Token) -> Expr:
        args = [self.condition()]
        while self._take(","):
            args.append(self.condition())
        self._close(token)
        return Expr("call", (entry, *args))

    def _number(self, token: Token) -> Expr:
        if math.isinf(value := float(token.text)):
            self._fail(f"the constant {quoted(token.text)} is beyond the limit of floating point", token)
        return number(value)

    def _name(self, token: Token) -> Expr:
        word = canonical(token.text)
        is_frequency = "(" in self._scope.names.get(word, "")  # the s or w of a filter, which hides an index
        if word in self._node.arguments or (word in self._scope.indexes and not is_frequency):
            return Expr("bound", name=word, value=token.start)
        if word in self._scope.families and self._scope.names.get(word) in (None, "period"):
            self._fail(f"{quoted(word)} needs subscripts", token, f"Write {word}[i], or sum({word}[i], i).")
        if word in self._scope.names:
            return named(self._scope.names[word])
        if word in self._scope.labels:
            return Expr("label", name=word)
        if word in self._scope.tables or word in self._scope.functions or word in _CALLABLE:
            self._fail(f"{quoted(word)} needs an argument in brackets", token, f"For example: {word}(t).")
        if word in _CONSTANTS:
            return number(_CONSTANTS[word])
        known = [*self._scope.names, "pi", "π"]
        mend = _MENDS.get(word) or suggest(word, known[:-1], "names")
        for cut in range(1, min(len(word), 20)):
            if word[:cut] in known and word[cut:] in known:
                mend = f"Did you mean {word[:cut]}*{word[cut:]}?"
        self._faults.add(f"unknown name {quoted(token.text)}", self._node.place_of(token.start), mend)
        return number(1)

    def _check_callable(self, token: Token) -> None:
        word = canonical(token.text)
        if word in self._scope.tables or word in _CALLABLE:
            return
        mend = suggest(word, [*self._scope.tables, *self._scope.functions, *_CALLABLE], "functions")
        if word in self._scope.names or word in _CONSTANTS:
            mend = f"Write {word}*(...) for a product, {word} alone for its value, or at({word}, time)."
        self._fail(f"unknown function {quoted(token.text)}", token, mend)

    def _call(self, token: Token, args: list[Expr]) -> Expr:
        word = canonical(token.text)
        if word in self._scope.tables:
            self._check_count(token, args, 1 + ((name := self._scope.tables[word]) in self._scope.maps))
            return Expr("filter" if name in self._scope.filters else "table", tuple(args), name)
        word = _SPELLINGS.get(word, word)
        if word == "sum":
            if len(args) < 2 or any(arg.op != "bound" or arg.name not in self._scope.indexes for arg in args[1:]):
                self._fail("sum takes an expression and an index", token, "For example: sum(q[i], i).")
            return reduce(lambda term, index: Expr("over", (term,), index.name), args)
        if word == "log10":
            self._check_count(token, args, 1)
            word, args = "log", [args[0], number(10)]
        if word == "log" and len(args) == 2:
            return Expr("product", tuple(Expr("log", (arg,)) for arg in args), "*/")
        if word == "Rational":
            self._check_count(token, args, 2)
            return Expr("product", tuple(args), "*/")
        if word in ("der", "delay"):
            self._check_count(token, args, 1 if word == "der" else 2)
            return Expr(word, tuple(args))
        if word == "Heaviside" and len(args) == 1:
            args.append(number(0.5))
        self._check_count(token, args, AGGREGATES[word] if word in AGGREGATES else FUNCTIONS[word][0])
        if word == "where" and not _is_condition(args[0]):
            args[0] = Expr("!=", (args[0], number(0)))
        return Expr(word, tuple(args))

    def _of_a_phase(self, call: Token) -> Expr:
        """The rest of `duration(phase)`, `at_start(e, phase)` or `at_end(e, phase)`."""
        args = () if call.text == "duration" else (self.condition(),)
        if args and not self._take(","):
            self._fail(f"{call.text} takes an expression and a phase", call, f"For example: {call.text}(x, flight).")
        token = self._tokens[self._index]
        if (phase := self._scope.phases.get(canonical(token.text))) is None:
            self._fail(f"unknown phase {quoted(token.text)}", token, suggest(token.text, self._scope.phases, "phases"))
        self._index += 1
        self._close(call)
        return Expr(call.text, args, phase) if args else named(f"duration({phase})")

    def _piecewise(self) -> Expr:
        """The rest of `Piecewise((value, condition), ..., (value, True))`."""
        opening = self._tokens[self._index]
        mend = "Write Piecewise((a, t < 1), (b, True))."
        if not self._take("("):
            self._fail("Piecewise takes pairs of a value and a condition", opening, mend)
        value = self.condition()
        if not self._take(","):
            self._fail("this piece has no condition", opening, mend)
        condition = None if self._take("True", "true") else self.condition()
        self._close(opening)
        if condition is not None and self._take(","):
            with self._nested():
                return Expr("where", (condition, value, self._piecewise()))
        self._close(opening)
        return value if condition is None else Expr("where", (condition, value, number(math.nan)))

    def _check_count(self, token: Token, args: list[Expr], wanted: int | None) -> None:
        if len(args) < 2 if wanted is None else len(args) != wanted:
            count = {None: "2 or more arguments", 1: "1 argument"}.get(wanted, f"{wanted} arguments")
            mend = "Decimals are written with a point." if len(args) > (wanted or 2) else "Separate them with commas."
            self._fail(f"{token.text} takes {count}, not {len(args)}", token, mend)

    def _close(self, opening: Token) -> None:
        if self._tokens[self._index].kind == "end":
            self._fail("this bracket is never closed", opening, "Add the missing ).")
        if not self._take(")"):
            self._unexpected()

    def _take(self, *wanted: str) -> str:
        token = self._tokens[self._index]
        if token.text not in wanted:
            return ""
        self._index += 1
        return token.text

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > DEPTH_LIMIT:
            message = f"the expression is over the nesting limit of {DEPTH_LIMIT} levels"
            self._fail(message, self._tokens[self._index], "Name its parts under 'definitions'.")
        yield
        self._depth -= 1

    def _unexpected(self, operand: bool = False) -> NoReturn:
        token, before = self._tokens[self._index], self._tokens[max(self._index - 1, 0)]
        if token.kind == "end":
            self._fail("the expression ends too soon", token, "Indent a line that continues it.")
        if token.text == "," and (decimals := re.match(r",(\d[\deE+-]*)", self._node.text[token.start :])):
            mend = f"Write {before.text}.{decimals[1]} with a point, or leave out a thousands separator."
            self._fail("a comma stands in a number", token, mend)
        if not operand and token.text not in _MENDS and (token.kind in ("name", "number") or token.text in "(√"):
            mend = f"Write {before.text}*{token.text}{'...)' if token.text == '(' else ''}."
            if token.kind == "number" == before.kind:
                mend = "Write numbers without spaces or thousands separators."
            elif token.kind == "name" and token.text not in (*self._scope.names, *_CONSTANTS, *_CALLABLE):
                mend += " If it is a unit, write {value: ..., unit: ...}."
            self._fail(f"an operator is missing before {quoted(token.text)}", token, mend)
        self._fail(f"unexpected {quoted(token.text)}", token, _MENDS.get(token.text, ""))

    def _fail(self, message: str, token: Token, mend: str = "") -> NoReturn:
        self._faults.add(message, self._node.place_of(token.start), mend)
        self._faults.raise_any()
        raise AssertionError("unreachable: a fault was just added")
