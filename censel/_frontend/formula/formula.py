"""Parse a formula into its outcome and terms, and find the columns that it uses.

formulaic supplies the algebra of terms, the transforms and the contrasts. Its model matrices
are not used: they drop rows silently, learn knots from rows that are then dropped, and code an
unseen level as the baseline.
"""

import ast
import keyword
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from censel._frontend.choices import suggestion
from censel._frontend.columns.column import Column
from censel._frontend.columns.reading import read_column
from censel._frontend.columns.tables import InputTable, as_table, is_series
from censel._frontend.columns.text import as_digits, check_no_missing_marks, interpret
from censel._frontend.formula.algebra import Slips, expand
from censel._frontend.formula.expression import Expression
from censel._frontend.formula.scope import Binding, bind
from censel._frontend.limits import check_shape
from censel._optional import require
from censel._warnings import CenselWarning, warn

_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_TOKEN = re.compile(rf"{_STRING}|`[^`]*`|(?<![\w.)\]])[^\W\d][\w.]*")
_DOT = re.compile(rf"{_STRING}|(?<![\w.)\]])\.(?![\w.])")
_ALIAS = re.compile(r"_column\d+_")
_PARSED = r"{0}\.(str|replace|map|apply)\b|to_(numeric|datetime|timedelta)\({0}"
_OPERATORS = {"and", "or", "not", "in", "is", "if", "else", "for", "True", "False", "None"}
_FROM_R = {
    "factor": "C(x)",
    "as.factor": "C(x)",
    "relevel": "C(x, contr.treatment(baseline))",
    "ns": "cr(x, df=4)",
    "rcs": "cr(x, df=4)",
    "strata": "strata(x) as a term of its own",
    "cluster": "cluster(x) as a term of its own",
}
_GROUPINGS = ("strata", "cluster")
_EXAMPLE = '"Surv(time, status == 2) ~ age + C(sex)"'


def _outside_brackets(pattern: str, text: str) -> Iterator[re.Match[str]]:
    depth = 0
    for match in re.finditer(rf"{_STRING}|`[^`]*`|[][(){{}}]|{pattern}", text):
        token = match.group()
        if token in "([{)]}":
            depth += 1 if token in "([{" else -1
        elif depth == 0 and token[0] not in "'\"`":
            yield match


class Formula:
    """A parsed formula. Each variable is a column's name or an `Expression`."""

    def __init__(
        self,
        text: str,
        data: InputTable,
        context: Mapping[str, Any],
        outcome_names: Collection[str],
    ) -> None:
        """``outcome_names`` are columns that other arguments use, which a dot leaves out."""
        self._formulaic = require("formulaic", "formula")
        self.text, self._data, self._context = text, data, context
        self._outcome_names = outcome_names
        self._aliases: dict[str, str] = {}  # Column name -> identifier.
        self._names: dict[str, str] = {}  # Identifier -> column name.
        self._spellings: dict[str, str] = {}  # Identifier -> what the user typed.
        self._used: dict[str, Column] = {}
        self._factors: set[str] = set()
        self._dotted = False
        self.variables: dict[str, str | Expression] = {}
        self.terms: list[tuple[str, ...]] = []
        self.groupings: dict[str, dict[str, str | Expression]] = {}  # In strata() and cluster().
        # Each strata() in an interaction, and the factors among the variables that make it up.
        self.interacting_strata: dict[str, tuple[str, ...]] = {}

        left, right = self._split(_TOKEN.sub(self._protect, text))
        self.outcome = self._parse_outcome(left) if left.strip() else None
        if any(word in right for word in _GROUPINGS) and "." in _DOT.findall(right):
            # Their columns must be known before the dot is expanded.
            for term in self._expand(_DOT.sub(lambda m: m[0] if m[0] != "." else "_", right))[0]:
                for factor in term.factors:
                    self._grouping(factor.expr)
        self._parse_terms(_DOT.sub(self._expand_dot, right))

    def columns(self, variables: Any) -> dict[str, Column]:
        """The columns behind some variables.

        Text that stands alone is read as numbers or as a factor. An expression sees it as text.
        """
        sources: dict[str, list[tuple[str, str]]] = {}
        alone = set()
        for variable in variables:
            if isinstance(variable, str):
                sources.setdefault(variable, [])
                alone.add(variable)
                continue
            for alias, name in variable.columns.items():
                sources.setdefault(name, []).append((alias, variable.source))
        return {name: self._read(name, uses, name in alone) for name, uses in sources.items()}

    def _read(self, name: str, uses: list[tuple[str, str]], alone: bool) -> Column:
        column = self._used[name]
        if uses and (column.exact is None or name in self._factors):
            column = column.as_written()
        if column.kind != "text":
            return column
        # Text such as "12+" is no damaged number to an expression that takes it apart.
        parsed = not alone and all(re.search(_PARSED.format(a), source) for a, source in uses)
        try:
            read = interpret(column, is_factor=parsed or name in self._factors)
        except ValueError:
            named = [level for level in column.levels if all(repr(level) in s for _, s in uses)]
            if not parsed:
                raise
            others = [level for level in column.levels if level not in named]
            check_no_missing_marks(column.relabel(column.levels, others))
            return column
        return as_digits(column) if uses and not read.is_factor else read

    def raw_column(self, name: str) -> Column:
        return self._used[name]

    def _alias(self, name: str, spelling: str) -> str:
        """An identifier that Python and formulaic both leave alone."""
        if name.isascii() and name.isidentifier() and not keyword.iskeyword(name):
            return name
        alias = self._aliases.setdefault(name, f"_column{len(self._aliases)}_")
        self._names[alias] = name
        self._spellings.setdefault(alias, spelling)
        return alias

    def _protect(self, match: re.Match[str]) -> str:
        """Replace column names such as ph.ecog, lambda and `blood pressure` by identifiers."""
        token = match.group()
        if token[0] == "`":
            return self._alias(token[1:-1], token)
        if token[0] in "'\"" or token in _OPERATORS:
            return token
        if token == "as.factor":
            raise ValueError(f"A formula has no function 'as.factor'. Use {_FROM_R[token]}.")
        name = token
        if match.string[match.end() :].lstrip().startswith("("):
            name = token.rpartition(".")[0]  # A method of a column, or a function.
        while name and name not in self._data.names:
            name = name.rpartition(".")[0]
        return self._alias(name, name) + token[len(name) :] if name else token

    def _spell(self, source: str) -> str:
        return _ALIAS.sub(lambda match: self._spellings.get(match.group(), match.group()), source)

    def _expand_dot(self, match: re.Match[str]) -> str:
        if match.group() != ".":
            return match.group()
        self._dotted = True
        taken = {*self._used, *self._outcome_names}
        others = [name for name in self._data.names if name not in taken]
        check_shape(self._data.n_rows, len(others), "data")
        return f"({' + '.join(self._alias(name, f'`{name}`') for name in others) or '1'})"

    def _split(self, text: str) -> tuple[str, str]:
        for match in _outside_brackets("~", text):
            return text[: match.start()], text[match.end() :]
        raise self._malformed("its brackets do not match, or it has no ~ outside them")

    def _malformed(self, reason: str) -> ValueError:
        return ValueError(
            f"Cannot read the formula {self.text!r}: {reason}. Write it like {_EXAMPLE}, with "
            "backticks around a column name that has spaces or signs."
        )

    def _parse_outcome(self, source: str) -> dict[str, str | Expression]:
        """The arguments of Surv by name. Without an event, no time is censored."""
        try:
            call = ast.parse(source.strip(), mode="eval").body
        except SyntaxError as error:
            raise self._malformed(f"its left side is not valid Python ({error.msg})") from None
        if not isinstance(call, ast.Call) or ast.unparse(call.func) != "Surv":
            raise self._malformed("its left side must be Surv(time, event)")
        options = {str(option.arg): option.value for option in call.keywords}
        kind = getattr(options.pop("type", ast.Constant("right")), "value", None)
        if "time2" in options:  # R calls the start time, and the stop time2.
            names = {"time": "entry", "time2": "time"}
            options = {names.get(name, name): value for name, value in options.items()}
        size = len(call.args) + len(options)
        wanted = ("entry", "time", "event") if size > 2 else ("time", "event")[:size]
        given = (
            dict(zip([n for n in wanted if n not in options], call.args, strict=False)) | options
        )
        kinds = ("right", "counting") if size > 2 else ("right",)
        if not size or set(given) != set(wanted) or len(given) != size or kind not in kinds:
            raise self._malformed(
                "write Surv(time, event) or Surv(entry, time, event), since only right censoring "
                "and delayed entry are handled"
            )
        return {part: self._variable(given[part])[1] for part in wanted}

    def _report(self, slips: Slips) -> None:
        """Say where the formula's algebra has lost something that was written."""
        for term, power in slips.raised:
            name = self._spell(term)
            raise ValueError(
                f"In a formula, a power crosses a term with itself, which leaves just {name}. "
                f"Write I({name} ** {power}), with any arithmetic inside the I()."
            )
        for name in map(self._spell, slips.crossed):
            warn(
                f"In a formula, a term crossed with itself is just {name}. For its square, write "
                f"I({name} ** 2).",
                CenselWarning,
            )
        for name in self._data.names:
            if not re.search(r"\w[-+/]\w", name) or name not in self.text:
                continue
            if any(_outside_brackets(rf"(?<![\w.]){re.escape(name)}(?![\w.])", self.text)):
                warn(
                    f"The formula reads {name} as an operation on terms, and not as the column of "
                    f"that name. For the column, write it in backticks: `{name}`.",
                    CenselWarning,
                )
                return
        for term, there in slips.subtracted:
            name = self._names.get(term, self._spell(term))
            if self._dotted and name in (*self._used, *self._outcome_names):
                continue  # The dot had left it out already.
            close = suggestion(name, [self._names.get(t, self._spell(t)) for t in there])
            warn(
                f"The formula subtracts {name!r}, which is not among its terms, so nothing is "
                f"removed.{close} For a difference write I(a - b), and put a column's name in "
                "backticks if it has a hyphen.",
                CenselWarning,
            )

    def _expand(self, source: str) -> tuple[Any, Slips]:
        try:
            parsed, slips = expand(source.strip())
        except (self._formulaic.errors.FormulaicError, SyntaxError) as error:
            raise self._malformed(self._spell(str(error).splitlines()[0]).rstrip(".")) from None
        if not isinstance(parsed, self._formulaic.SimpleFormula):
            raise self._malformed("it must have one ~ and no |")
        return parsed, slips

    def _grouping(self, source: str) -> tuple[str, dict[str, str | Expression]] | None:
        """The name and the variables of a call of strata or cluster, or None for anything else."""
        name = source.partition("(")[0]
        if name not in _GROUPINGS or name == source or callable(self._context.get(name)):
            return None
        call = ast.parse(source, mode="eval").body
        if not isinstance(call, ast.Call) or not call.args or call.keywords:
            raise self._malformed(f"{name}() takes one or more columns, and no options")
        return name, dict(map(self._variable, call.args))

    def _parse_terms(self, source: str) -> None:
        parsed, slips = self._expand(source)
        if not any(str(term) == "1" for term in parsed):
            raise ValueError(
                f"Remove '- 1' or '+ 0' from the formula {self.text!r}. The errors have an "
                "unknown location, so the model cannot do without its intercept, and each factor "
                "needs a baseline."
            )
        check_shape(0, len(parsed) - 1, "The formula")
        self._report(slips)
        for term in parsed:
            if str(term) == "1":
                continue
            sources = [factor.expr for factor in term.factors]
            found = {source: g for source in sources if (g := self._grouping(source))}
            has_covariates = len(found) < len(sources)
            for name, variables in found.values():
                if name == "cluster" and has_covariates:
                    raise self._malformed(
                        "cluster() cannot be in an interaction (make it a term of its own, and for "
                        "a slope in each group write x:C(group))"
                    )
                if name == "cluster" and name in self.groupings:
                    raise self._malformed(
                        "it can have only one cluster() (if the groups are nested, keep the "
                        "larger; for their combinations, write cluster(a, b))"
                    )
                self.groupings.setdefault(name, {}).update(variables)
            if not has_covariates:
                continue
            labels = [self._strata_factor(s) if s in found else self._factor(s) for s in sources]
            self.terms.append(tuple(labels))

    def _factor(self, source: str) -> str:
        """Record one variable of a term, and return its label."""
        try:
            node = ast.parse(source, mode="eval").body
        except SyntaxError:
            raise self._data.absent(self._spell(source)) from None
        label, self.variables[label] = self._variable(node)
        return label

    def _strata_factor(self, source: str) -> str:
        """Record a strata() that is in an interaction, and return its label."""
        call = ast.parse(source, mode="eval").body
        assert isinstance(call, ast.Call)
        label = self._spell(ast.unparse(call))
        members = [ast.unparse(argument) for argument in call.args]
        factors = [member if member.startswith("C(") else f"C({member})" for member in members]
        self.interacting_strata[label] = tuple(map(self._factor, factors))
        return label

    def _variable(self, node: ast.expr) -> tuple[str, str | Expression]:
        source = ast.unparse(node)
        label = self._spell(source)
        if isinstance(node, ast.Name):
            name = self._names.get(node.id, node.id)
            if not self._find_column(name):
                raise self._data.absent(name)
            return name, name
        node = _QuotedNames(self).visit(node)
        parts = list(ast.walk(node))
        called = {id(part.func) for part in parts if isinstance(part, ast.Call)}
        names = [part for part in parts if isinstance(part, ast.Name)]
        local = {part.arg for part in parts if isinstance(part, ast.arg)}
        local |= {part.id for part in names if isinstance(part.ctx, ast.Store)}
        columns: dict[str, str] = {}
        scope: dict[str, Binding] = {}
        for part in names:
            if part.id in local:
                continue
            name, is_called = self._names.get(part.id, part.id), id(part) in called
            if not is_called and self._find_column(name):
                part.id = f"_{part.id}_data"  # A column may share its name with a function.
                columns[part.id] = name
            elif (binding := bind(name, self._context, called=is_called)) is not None:
                scope[part.id] = binding
            elif is_called:
                remedy = f"Use {_FROM_R[name]}" if name in _FROM_R else "Define or import it first"
                raise ValueError(f"A formula has no function {name!r}. {remedy}.")
            else:
                dotted = re.search(rf"(?<![\w.]){re.escape(name)}(\.\w+)+(?![\w(])", label)
                raise self._data.absent(dotted.group() if dotted else name)
        if not columns:
            raise self._malformed(f"{label!r} uses no column of the data")
        for call in parts:
            if isinstance(call, ast.Call) and ast.unparse(call.func) == "C" and call.args:
                self._factors.add(columns.get(ast.unparse(call.args[0]), ""))
        return label, Expression(label, ast.unparse(node), columns, scope)

    def _find_column(self, name: str) -> bool:
        """Read the column of this name from the data, or else from the caller's variables."""
        if name in self._used:
            return True
        if name in self._data.names:
            self._used[name] = self._data.column(name)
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
            self._used[name] = read_column(value, name)
            return True
        return False


class _QuotedNames(ast.NodeTransformer):
    """Rewrite ``Q("a name")`` as that column."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return ast.Name(self.formula._alias(name, f"`{name}`"), ast.Load())
        return self.generic_visit(node)
