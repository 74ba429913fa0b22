"""Parse a formula into its outcome, its terms, and its strata and clusters."""

import ast
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from censel._frontend.choices import suggestion
from censel._frontend.columns.column import Column
from censel._frontend.columns.tables import InputTable
from censel._frontend.formula.algebra import INTERCEPT, Notes, expand
from censel._frontend.formula.names import (
    Aliases,
    has_dot,
    malformed,
    outside_brackets,
    replace_dot,
)
from censel._frontend.formula.surv import surv_arguments
from censel._frontend.formula.variables import NameOrExpression, VariableFinder
from censel._frontend.limits import check_shape
from censel._optional import require
from censel._warnings import CenselWarning, warn

_SIGN_IN_NAME = re.compile(r"\w[-+/]\w")


class _Grouping(NamedTuple):
    """A call of ``strata`` or ``cluster``, with its arguments by label."""

    function: str
    variables: dict[str, NameOrExpression]


class Formula:
    """A parsed formula. Nothing in it has been evaluated yet.

    Parameters
    ----------
    text : str
        The formula.
    data : InputTable
        The columns that it may name.
    context : mapping
        The caller's variables and functions.
    outcome_names : collection of str
        The columns that other arguments of the fit use, which a dot leaves out.

    Attributes
    ----------
    outcome : dict or None
        The variable for "time" and, if given, for "entry" and "event". It is None if the formula
        has no left side.
    terms : list of tuple of str
        The labels of the variables in each term, without the intercept.
    variables : dict
        The variable with each of those labels.
    groupings : dict
        For "strata" and "cluster", if the formula has them, their variables by label.
    interacting_strata : dict
        For each ``strata()`` in an interaction, the labels of the factors that make it up.
    """

    def __init__(
        self,
        text: str,
        data: InputTable,
        context: Mapping[str, Any],
        outcome_names: Collection[str],
    ) -> None:
        self._formulaic = require("formulaic", "formula")
        self._text = text
        self._data = data
        self._context = context
        self._outcome_names = outcome_names
        self._aliases = Aliases(data.names)
        self._finder = VariableFinder(text, data=data, context=context, aliases=self._aliases)

        self.outcome: dict[str, NameOrExpression] | None = None
        self.terms: list[tuple[str, ...]] = []
        self.variables: dict[str, NameOrExpression] = {}
        self.groupings: dict[str, dict[str, NameOrExpression]] = {}
        self.interacting_strata: dict[str, tuple[str, ...]] = {}

        left, right = self._sides()
        if left.strip():
            self.outcome = {}
            for role, code in surv_arguments(left, formula=text).items():
                _, self.outcome[role] = self._finder.find(code)

        for term in self._terms(right):
            self._add_term([factor.expr for factor in term.factors])

    def columns(self, variables: Iterable[NameOrExpression]) -> dict[str, Column]:
        """Return the columns behind some variables.

        Text that stands alone is read as numbers or as a factor. An expression sees it as text.
        """
        return self._finder.columns(variables)

    def raw_column(self, name: str) -> Column:
        """Return a column that the formula uses, without interpreting its text."""
        return self._finder.raw_columns[name]

    def _sides(self) -> tuple[str, str]:
        """Split the formula at its tilde, with awkward column names replaced by identifiers."""
        protected = self._aliases.protect(self._text)
        tilde = next(outside_brackets("~", protected), None)
        if tilde is None:
            raise malformed(self._text, "its brackets do not match, or it has no ~ outside them")
        return protected[: tilde.start()], protected[tilde.end() :]

    def _terms(self, right: str) -> list[Any]:
        """Expand and check the right side, and return formulaic's terms without the intercept."""
        terms, notes = self._expand(self._without_dots(right))
        covariate_terms = [term for term in terms if str(term) != INTERCEPT]
        if len(covariate_terms) == len(terms):
            raise ValueError(
                f"Remove '- 1' or '+ 0' from the formula {self._text!r}. The errors have an "
                "unknown location, so the model cannot do without its intercept, and each factor "
                "needs a baseline."
            )
        check_shape(0, len(covariate_terms), "The formula")

        self._check_powers(notes)
        # A name such as A2M-AS1 also looks like a subtraction, and one warning is enough.
        unquoted = self._unquoted_name_with_sign()
        if unquoted is None:
            self._warn_of_subtractions(notes, after_dot=has_dot(right))
        else:
            warn(
                f"The formula reads {unquoted} as an operation on terms, and not as the column of "
                f"that name. For the column, write it in backticks: `{unquoted}`.",
                CenselWarning,
            )
        return covariate_terms

    def _expand(self, right: str) -> tuple[Any, Notes]:
        try:
            terms, notes = expand(right.strip())
        except (self._formulaic.errors.FormulaicError, SyntaxError) as error:
            first_line = str(error).splitlines()[0].rstrip(".")
            raise malformed(self._text, self._aliases.as_typed(first_line)) from None

        if not isinstance(terms, self._formulaic.SimpleFormula):
            raise malformed(self._text, "it must have one ~ and no |")
        return terms, notes

    def _is_reserved(self, name: str) -> bool:
        """Say whether a column belongs to the outcome or to the study's design.

        This holds until the terms are added, since their columns are then read too.
        """
        return name in self._finder.raw_columns or name in self._outcome_names

    def _without_dots(self, right: str) -> str:
        """Replace each dot by the sum of the columns that are not reserved."""
        if not has_dot(right):
            return right

        # The columns in strata() and cluster() are reserved, so they must be found first.
        if "strata" in right or "cluster" in right:
            terms, _ = self._expand(replace_dot(right, "_"))
            for term in terms:
                for factor in term.factors:
                    self._grouping(factor.expr)

        names = [name for name in self._data.names if not self._is_reserved(name)]
        check_shape(self._data.n_rows, len(names), "data")
        identifiers = [self._aliases.identifier(name, typed_as=f"`{name}`") for name in names]
        return replace_dot(right, f"({' + '.join(identifiers) or INTERCEPT})")

    def _check_powers(self, notes: Notes) -> None:
        """Refuse ``x ** 2`` and warn of ``x:x``, both of which give just ``x``."""
        if notes.powers:
            term, exponent = notes.powers[0]
            name = self._aliases.as_typed(term)
            raise ValueError(
                f"In a formula, a power crosses a term with itself, which leaves just {name}. "
                f"Write I({name} ** {exponent}), with any arithmetic inside the I()."
            )

        for term in notes.self_products:
            name = self._aliases.as_typed(term)
            warn(
                f"In a formula, a term crossed with itself is just {name}. For its square, write "
                f"I({name} ** 2).",
                CenselWarning,
            )

    def _unquoted_name_with_sign(self) -> str | None:
        """Find a column such as CD4/CD8 whose name is among the terms without backticks."""
        for name in self._data.names:
            if name in self._text and _SIGN_IN_NAME.search(name):
                whole_name = rf"(?<![\w.]){re.escape(name)}(?![\w.])"
                if any(outside_brackets(whole_name, self._text)):
                    return name
        return None

    def _warn_of_subtractions(self, notes: Notes, *, after_dot: bool) -> None:
        """Warn of each term that was subtracted where it was not present."""

        def shown(term: str) -> str:
            return self._aliases.as_typed(self._aliases.column_name(term))

        for term, others in notes.subtractions:
            name = shown(term)
            if after_dot and self._is_reserved(name):
                continue  # The dot had left it out already.
            warn(
                f"The formula subtracts {name!r}, which is not among its terms, so nothing is "
                f"removed.{suggestion(name, map(shown, others))} For a difference write I(a - b), "
                "and put a column's name in backticks if it has a hyphen.",
                CenselWarning,
            )

    def _add_term(self, sources: list[str]) -> None:
        """Record a term, given the code of each of its variables."""
        groupings = {}
        for source in sources:
            grouping = self._grouping(source)
            if grouping is not None:
                groupings[source] = grouping

        has_covariates = len(groupings) < len(sources)
        for grouping in groupings.values():
            self._add_grouping(grouping, in_interaction=has_covariates)
        if not has_covariates:
            return

        labels = []
        for source in sources:
            if source in groupings:
                labels.append(self._add_interacting_strata(source))
            else:
                labels.append(self._add_variable(source))
        self.terms.append(tuple(labels))

    def _grouping(self, source: str) -> _Grouping | None:
        """Read a call of ``strata`` or ``cluster``, or return None for any other code."""
        if not source.startswith(("strata(", "cluster(")):
            return None
        function = source.partition("(")[0]
        if callable(self._context.get(function)):  # The caller has a function of that name.
            return None

        call = ast.parse(source, mode="eval").body
        if not isinstance(call, ast.Call) or not call.args or call.keywords:
            raise malformed(self._text, f"{function}() takes one or more columns, and no options")
        return _Grouping(function, dict(map(self._finder.find, call.args)))

    def _add_grouping(self, grouping: _Grouping, *, in_interaction: bool) -> None:
        if grouping.function == "cluster" and in_interaction:
            raise malformed(
                self._text,
                "cluster() cannot be in an interaction (make it a term of its own, and for a slope "
                "in each group write x:C(group))",
            )
        if grouping.function == "cluster" and "cluster" in self.groupings:
            raise malformed(
                self._text,
                "it can have only one cluster() (if the groups are nested, keep the larger; for "
                "their combinations, write cluster(a, b))",
            )
        self.groupings.setdefault(grouping.function, {}).update(grouping.variables)

    def _add_variable(self, source: str) -> str:
        """Record one variable of a term, and return its label."""
        try:
            code = ast.parse(source, mode="eval").body
        except SyntaxError:
            raise self._data.absent(self._aliases.as_typed(source)) from None

        label, variable = self._finder.find(code)
        self.variables[label] = variable
        return label

    def _add_interacting_strata(self, source: str) -> str:
        """Record a ``strata()`` that is in an interaction, and return its label."""
        call = ast.parse(source, mode="eval").body
        assert isinstance(call, ast.Call)

        factors = []
        for argument in map(ast.unparse, call.args):
            factor = argument if argument.startswith("C(") else f"C({argument})"
            factors.append(self._add_variable(factor))

        label = self._aliases.as_typed(ast.unparse(call))
        self.interacting_strata[label] = tuple(factors)
        return label
