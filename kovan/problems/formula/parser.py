"""Reads a formula into a graph, by precedence climbing. Nothing here reaches `eval`."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from itertools import pairwise

from kovan.inputs.errors import InvalidInputError, quoted, suggest
from kovan.problems.formula.functions import CONSTANTS, FUNCTIONS, dot
from kovan.problems.formula.graph import Graph, Node, whole_number
from kovan.problems.formula.machine import Op
from kovan.problems.formula.tokens import Token, mistake, tokenize
from kovan.problems.names import is_name

MAX_NESTING = 100

_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(7)
_COMPARISONS = {"<": Op.LESS, "<=": Op.LESS_EQUAL, "==": Op.EQUAL, "!=": Op.NOT_EQUAL}
_MIRRORED = {">": "<", ">=": "<="}
_ARITHMETIC = {
    "+": Op.ADD,
    "-": Op.SUBTRACT,
    "*": Op.MULTIPLY,
    "/": Op.DIVIDE,
    "//": Op.FLOOR_DIVIDE,
    "%": Op.MOD,
    "**": Op.POWER,
}
_PRECEDENCE = {
    **dict.fromkeys(["|", "or"], _OR),
    **dict.fromkeys(["&", "and"], _AND),
    **dict.fromkeys([*_COMPARISONS, *_MIRRORED], _COMPARISON),
    **dict.fromkeys("+-", _SUM),
    **dict.fromkeys(["*", "/", "//", "%", "@"], _PRODUCT),
    "**": _POWER,
}
_ADVICE = {
    "=": "compare with ==; an objective is the expression alone, without 'f ='",
    ",": "write decimals with a point, as in 1.5",
    ".": "call functions as in sum(x), not x.sum(); * and ^ already work element by element",
    ")": "it closes nothing",
    "|": "write abs(x) for an absolute value",
    "if": "write where(condition, a, b)",
    "for": "use whole vectors, as in sum(x**2)",
}

Names = Mapping[str, Callable[[], Node]]
"""The user's variables and columns. Each is put in the graph when it is first used."""


class Parser:
    def __init__(self, text: str, graph: Graph, names: Names) -> None:
        self.text, self.graph, self.names = text, graph, names
        self.tokens = tokenize(text)
        self.token = self.previous = next(self.tokens)
        self.depth = 0

    def objective(self) -> Node:
        node = self._expression()
        self._expect("")
        if node.length != 1:
            raise mistake(
                self.text,
                0,
                f"the result is a vector of {node.length} numbers, not one number; "
                "wrap it in sum(...) or mean(...)",
            )
        return node

    def constraint(self) -> tuple[list[Node], list[tuple[Node, bool]]]:
        """Its sides; and for each comparison, its excess and whether it is an equality."""
        sides, signs = self._chain(self._expression(_SUM))
        if self._operator() in {"&", "|", "and", "or"}:
            raise self._error("give each condition as a constraint of its own")
        self._expect("")
        if not signs:
            raise self._error("a constraint needs a comparison: <=, >= or ==")
        excesses = []
        for sign, (left, right) in zip(signs, pairwise(sides), strict=True):
            with self._at(sign):
                if sign.text not in {"<=", ">=", "=="}:
                    raise InvalidInputError(f"a constraint takes <=, >= or ==, not {sign.text}")
                pair = (right, left) if sign.text == ">=" else (left, right)
                excesses.append((self.graph.apply(Op.SUBTRACT, *pair), sign.text == "=="))
        return sides, excesses

    def _expression(self, weakest: int = _OR) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self._error(f"the formula is nested more than {MAX_NESTING} deep")
        node = self._operand()
        while (level := _PRECEDENCE.get(self._operator(), -1)) >= weakest:
            if level == _COMPARISON:
                node = self._comparison(*self._chain(node))
            else:
                sign = self._advance()
                right = self._expression(_SIGN if level == _POWER else level + 1)
                node = self._binary(sign, node, right)
        self.depth -= 1
        return node

    def _binary(self, sign: Token, left: Node, right: Node) -> Node:
        graph = self.graph
        with self._at(sign):
            if sign.text in _ARITHMETIC:
                return graph.apply(_ARITHMETIC[sign.text], left, right)
            if sign.text == "@":
                return dot(graph, left, right)
            truths = (graph.apply(Op.NOT_EQUAL, side, graph.number(0)) for side in (left, right))
            return graph.apply(
                Op.MINIMUM if _PRECEDENCE[sign.text] == _AND else Op.MAXIMUM, *truths
            )

    def _chain(self, first: Node) -> tuple[list[Node], list[Token]]:
        sides, signs = [first], []
        while _PRECEDENCE.get(self._operator()) == _COMPARISON:
            signs.append(self._advance())
            sides.append(self._expression(_SUM))
        return sides, signs

    def _comparison(self, sides: list[Node], signs: list[Token]) -> Node:
        truths = []
        for sign, pair in zip(signs, pairwise(sides), strict=True):
            op = _COMPARISONS[_MIRRORED.get(sign.text, sign.text)]
            with self._at(sign):
                truths.append(self.graph.apply(op, *pair[:: -1 if sign.text in _MIRRORED else 1]))
        with self._at(signs[-1]):
            return reduce(lambda a, b: self.graph.apply(Op.MINIMUM, a, b), truths)

    def _operand(self) -> Node:
        token = self.token
        if self._accept("-") or self._accept("+"):
            node = self._expression(_SIGN)
            with self._at(token):
                return self.graph.negate(node) if token.text == "-" else node
        if self._accept("("):
            node = self._expression()
            self._expect(")", token)
        elif self._accept("["):
            items = self._arguments("]", token)
            with self._at(token):
                if not items:
                    raise InvalidInputError("a list needs at least one number")
                node = self.graph.add("list", *items, length=sum(item.length for item in items))
        elif token.kind == "number":
            node = self.graph.number(float(self._advance().text))
        elif token.kind in {"name", "builtin"}:
            self._advance()
            node = self._call(token) if self._accept("(") else self._name(token)
        else:
            found = "the formula ends" if token.kind == "end" else f"there is {quoted(token.text)}"
            advice = f"; {_ADVICE[token.text]}" if token.text == "|" else ""
            raise self._error(f"{found} where a number, a name or ( should be{advice}")
        while self._accept("["):
            node = self._index(node, self.previous)
        return node

    def _name(self, token: Token) -> Node:
        name = token.text
        with self._at(token):
            if token.kind == "name" and name in self.names:
                return self.names[name]()
            if name in CONSTANTS:
                return self.graph.number(CONSTANTS[name])
            if name in FUNCTIONS:
                raise InvalidInputError(
                    f"{name} is a function; write {name}({FUNCTIONS[name].usage})"
                )
            if self._operator() == "=":
                raise InvalidInputError(f"unknown name {quoted(name)}; {_ADVICE['=']}")
            known = [each if is_name(each) else f"`{each}`" for each in (*self.names, "pi", "e")]
            raise InvalidInputError(f"unknown name {quoted(name)}; {suggest(name, known)}")

    def _call(self, token: Token) -> Node:
        name = token.text
        if name not in FUNCTIONS:
            if name in self.names or name in CONSTANTS:
                problem = f"{name} is not a function; write {name}*(...), or index as {name}[0]"
            else:
                problem = f"unknown function {quoted(name)}; {suggest(name, FUNCTIONS)}"
            raise mistake(self.text, token.position, problem)
        function, arguments = FUNCTIONS[name], self._arguments(")", self.previous)
        with self._at(token):
            if len(arguments) not in function.arguments:
                raise InvalidInputError(
                    f"{name} cannot take {len(arguments)} arguments; write {name}({function.usage})"
                )
            return function.build(self.graph, *arguments)

    def _arguments(self, closing: str, opening: Token) -> list[Node]:
        nodes = []
        while self._operator() != closing:
            nodes.append(self._expression())
            if not self._accept(","):
                break
        self._expect(closing, opening)
        return nodes

    def _index(self, vector: Node, opening: Token) -> Node:
        parts: list[Node | None] = []
        while not parts or (len(parts) < 3 and self._accept(":")):
            parts.append(None if self._operator() in {":", "]"} else self._expression())
        self._expect("]", opening)
        with self._at(opening):
            limits = [whole_number(part, "an index") if part else None for part in parts]
            if limits[2:] == [0]:
                raise InvalidInputError("a slice's step cannot be 0")
            if len(limits) > 1:
                return self.graph.select(vector, range(vector.length)[slice(*limits)])
            index, length = limits[0], vector.length
            if index is None or not -length <= index < length:
                raise InvalidInputError(
                    f"the index must be from 0 to {length - 1}, as the length is {length}"
                )
            return self.graph.select(vector, range(index % length, index % length + 1))

    def _operator(self) -> str:
        token = self.token
        return token.text if token.kind == "symbol" or token.text in {"and", "or"} else ""

    def _advance(self) -> Token:
        self.previous, self.token = self.token, next(self.tokens)
        return self.previous

    def _accept(self, symbol: str) -> bool:
        return self._operator() == symbol and bool(self._advance())

    def _expect(self, symbol: str, opening: Token | None = None) -> None:
        """Take `symbol`; or with "", the end."""
        token, before = self.token, self.previous.text[-30:]
        if self._accept(symbol) if symbol else token.kind == "end":
            return
        if token.kind == "end" and opening:
            raise mistake(self.text, opening.position, f"this {opening.text} is never closed")
        if token.text in _ADVICE:
            raise self._error(f"unexpected {quoted(token.text)}; {_ADVICE[token.text]}")
        if token.kind != "symbol" or token.text == "(":
            raise self._error(
                f"an operator is missing; to multiply, write {before}*{token.text[:30]}"
            )
        raise self._error(f"unexpected {quoted(token.text)}")

    def _error(self, message: str) -> InvalidInputError:
        return mistake(self.text, self.token.position, message)

    @contextmanager
    def _at(self, token: Token) -> Iterator[None]:
        try:
            yield
        except InvalidInputError as error:
            raise mistake(self.text, token.position, error.message) from None
