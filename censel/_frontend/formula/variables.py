"""Find what each name in a formula stands for, and read the columns among them.

formulaic's list of required variables cannot serve: it misses both columns of ``(x + y).abs()``,
and takes the ``v`` of ``x.map(lambda v: v + 1)`` for one.
"""

import ast
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from censel._frontend.columns.column import Column
from censel._frontend.columns.reading import read_column
from censel._frontend.columns.tables import InputTable, as_table, is_series
from censel._frontend.columns.text import as_digits, check_no_missing_marks, interpret
from censel._frontend.formula.expression import Expression
from censel._frontend.formula.names import Aliases, malformed
from censel._frontend.formula.scope import Binding, bind

NameOrExpression = str | Expression
"""A variable of a formula, which is either the name of a column or an expression."""

_REPLACEMENTS = {
    "factor": "C(x)",
    "relevel": "C(x, contr.treatment(baseline))",
    "ns": "cr(x, df=4)",
    "rcs": "cr(x, df=4)",
    "strata": "strata(x) as a term of its own",
    "cluster": "cluster(x) as a term of its own",
}
"""What to write for a function that users know from R."""

_PARSES_TEXT = r"{0}\.(str|replace|map|apply)\b|to_(numeric|datetime|timedelta)\({0}"
"""A pattern for code that parses the text in a column, whose identifier goes in the braces."""


class _Use(NamedTuple):
    """The code of an expression that uses a column, and the column's identifier in it."""

    source: str
    identifier: str


class VariableFinder:
    """Turns pieces of one formula into variables, and collects the columns that they use.

    A name is looked for in the data first, and then in `context`, the caller's variables.
    """

    def __init__(
        self, formula: str, data: InputTable, context: Mapping[str, Any], aliases: Aliases
    ) -> None:
        self._formula = formula
        self._data = data
        self._context = context
        self._aliases = aliases
        self._declared_factors: set[str] = set()  # The columns that appear as C(column).
        self.raw_columns: dict[str, Column] = {}

    def find(self, source: str) -> tuple[str, NameOrExpression]:
        """Return the label of a piece of code, and the variable that it stands for."""
        try:
            node = ast.parse(source, mode="eval").body
        except SyntaxError:
            raise self._data.absent(self._aliases.as_typed(source)) from None

        if isinstance(node, ast.Name):
            name = self._aliases.column_name(node.id)
            if not self._find_column(name):
                raise self._data.absent(name)
            return name, name

        label = self._aliases.as_typed(ast.unparse(node))
        node = _QuotedNames(self._aliases).visit(node)
        return label, self._expression(label, node)

    def _expression(self, label: str, root: ast.expr) -> Expression:
        nodes = list(ast.walk(root))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        functions = {call.func for call in calls}

        columns: dict[str, str] = {}
        scope: dict[str, Binding] = {}
        for node in _free_names(nodes):
            name = self._aliases.column_name(node.id)
            is_called = node in functions
            if not is_called and self._find_column(name):
                # It is renamed because a column may share its name with a function.
                node.id = f"_{node.id}_data"
                columns[node.id] = name
            else:
                scope[node.id] = self._bind(name, label, is_called=is_called)
        if not columns:
            raise malformed(self._formula, f"{label!r} uses no column of the data")

        for call in calls:
            match call:
                case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=identifier), *_]):
                    if identifier in columns:
                        self._declared_factors.add(columns[identifier])
        return Expression(label=label, source=ast.unparse(root), columns=columns, scope=scope)

    def _bind(self, name: str, label: str, *, is_called: bool) -> Binding:
        """Look up a name that is not a column, or raise the error that suits its use."""
        binding = bind(name, self._context, is_called=is_called)
        if binding is not None:
            return binding

        if is_called:
            remedy = "Define or import it first"
            if name in _REPLACEMENTS:
                remedy = f"Use {_REPLACEMENTS[name]}"
            raise ValueError(f"A formula has no function {name!r}. {remedy}.")

        # Python sees only the wt of wt.loss, but the user meant a column with the whole name.
        dotted = re.search(rf"(?<![\w.]){re.escape(name)}(\.\w+)+(?![\w(])", label)
        raise self._data.absent(dotted[0] if dotted else name)

    def _find_column(self, name: str) -> bool:
        """Read the column of this name into `raw_columns`, and say whether there is one."""
        if name in self.raw_columns:
            return True
        if name in self._data.names:
            self.raw_columns[name] = self._data.column(name)
            return True

        value = self._context.get(name)
        if value is None or name in ("np", "contr") or isinstance(value, Mapping):
            return False
        if as_table(value, name) is not None:
            raise ValueError(
                f"The formula uses the frame {name!r}. Pass it as data=, and name its columns "
                "directly."
            )

        is_vector = isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim == 1)
        if (is_vector or is_series(value, name)) and len(value) == self._data.n_rows:
            self.raw_columns[name] = read_column(value, name)
            return True
        return False

    def columns(self, variables: Iterable[NameOrExpression]) -> dict[str, Column]:
        """Return the columns behind some variables, with their text interpreted."""
        uses: dict[str, list[_Use]] = {}
        standalone = set()
        for variable in variables:
            if isinstance(variable, str):
                uses.setdefault(variable, [])
                standalone.add(variable)
            else:
                for identifier, name in variable.columns.items():
                    uses.setdefault(name, []).append(_Use(variable.source, identifier))

        return {
            name: self._interpret(name, uses[name], stands_alone=name in standalone)
            for name in uses
        }

    def _interpret(self, name: str, uses: list[_Use], *, stands_alone: bool) -> Column:
        """Read text as numbers or as a factor, but keep its spelling if an expression uses it."""
        column = self.raw_columns[name]
        is_factor = name in self._declared_factors
        # Numbers that are too long for a float stay numbers, unless they label a factor.
        if uses and (column.exact is None or is_factor):
            column = column.as_written()
        if column.kind != "text":
            return column

        # Text such as "12+" is not a damaged number if every use of it parses it.
        is_parsed = not stands_alone and all(
            re.search(_PARSES_TEXT.format(use.identifier), use.source) for use in uses
        )
        try:
            interpreted = interpret(column, is_factor=is_factor or is_parsed)
        except ValueError:
            if not is_parsed:
                raise
            _check_missing_marks_are_named(column, uses)
            return column

        if uses and not interpreted.is_factor:
            return as_digits(column)
        return interpreted


def _check_missing_marks_are_named(column: Column, uses: list[_Use]) -> None:
    """Refuse text such as "NA", unless each expression names it, as a call of replace would."""
    unnamed = [
        level for level in column.levels if not all(repr(level) in use.source for use in uses)
    ]
    check_no_missing_marks(column.relabel(column.levels, unnamed))


def _free_names(nodes: list[ast.AST]) -> list[ast.Name]:
    """Return the names that no lambda or comprehension in an expression defines."""
    names = [node for node in nodes if isinstance(node, ast.Name)]
    parameters = {node.arg for node in nodes if isinstance(node, ast.arg)}
    assigned = {name.id for name in names if isinstance(name.ctx, ast.Store)}
    return [name for name in names if name.id not in parameters and name.id not in assigned]


class _QuotedNames(ast.NodeTransformer):
    """Rewrites ``Q("a name")`` as the identifier of that column."""

    def __init__(self, aliases: Aliases) -> None:
        self._aliases = aliases

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                identifier = self._aliases.identifier(name, typed_as=f"`{name}`")
                return ast.Name(identifier, ast.Load())
        return self.generic_visit(node)
