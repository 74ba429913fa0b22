"""Parse a formula into its outcome, its terms, and its strata and clusters.

formulaic expands the right side. It has no notion of ``strata()`` or ``cluster()``, which are
taken out of its terms here.
"""

import ast
import re
from collections.abc import Collection, Mapping
from itertools import chain
from typing import Any

from censel._frontend.choices import suggestion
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

Term = tuple[str, ...]
"""The code of each variable in a term."""

_SIGN_IN_NAME = re.compile(r"\w[-+/]\w")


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
    finder : VariableFinder
        It has the columns behind all these variables.
    """

    def __init__(
        self,
        text: str,
        data: InputTable,
        context: Mapping[str, Any],
        outcome_names: Collection[str],
    ) -> None:
        require("formulaic", "formula")  # before any error about the formula itself
        self._text = text
        self._data = data
        self._context = context
        self._outcome_names = outcome_names
        self._aliases = Aliases(data.names)
        self.finder = VariableFinder(text, data=data, context=context, aliases=self._aliases)

        self.outcome: dict[str, NameOrExpression] | None = None
        self.terms: list[tuple[str, ...]] = []
        self.variables: dict[str, NameOrExpression] = {}
        self.groupings: dict[str, dict[str, NameOrExpression]] = {}
        self.interacting_strata: dict[str, tuple[str, ...]] = {}

        left, right = self._sides()
        if left.strip():
            self.outcome = {}
            for role, code in surv_arguments(left, formula=text).items():
                _, self.outcome[role] = self.finder.find(code)

        for term in self._terms(right):
            self._add_term(term)

    def _sides(self) -> tuple[str, str]:
        """Split the formula at its tilde, with awkward column names replaced by identifiers."""
        protected = self._aliases.protect(self._text)
        tilde = next(outside_brackets("~", protected), None)
        if tilde is None:
            raise malformed(self._text, "its brackets do not match, or it has no ~ outside them")
        return protected[: tilde.start()], protected[tilde.end() :]

    def _terms(self, right: str) -> list[Term]:
        """Expand and check the right side, and return its terms without the intercept."""
        terms, notes = self._expand(self._without_dots(right))
        if (INTERCEPT,) not in terms:
            raise ValueError(
                f"Remove '- 1' or '+ 0' from the formula {self._text!r}. The errors have an "
                "unknown location, so the model cannot do without its intercept, and each factor "
                "needs a baseline."
            )
        terms.remove((INTERCEPT,))
        check_shape(0, len(terms), "The formula")

        if notes.errors:
            raise ValueError(self._aliases.as_typed(notes.errors[0]))
        for message in notes.warnings:
            warn(self._aliases.as_typed(message), CenselWarning)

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
        return terms

    def _expand(self, right: str) -> tuple[list[Term], Notes]:
        formulaic = require("formulaic", "formula")
        try:
            terms, notes = expand(right.strip())
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            first_line = str(error).splitlines()[0].rstrip(".")
            raise malformed(self._text, self._aliases.as_typed(first_line)) from None

        if not isinstance(terms, formulaic.SimpleFormula):
            raise malformed(self._text, "it must have one ~ and no |")
        return [tuple(factor.expr for factor in term.factors) for term in terms], notes

    def _is_reserved(self, name: str) -> bool:
        """Say whether a column belongs to the outcome or to the study's design.

        This holds until the terms are added, since their columns are then read too.
        """
        return name in self.finder.raw_columns or name in self._outcome_names

    def _without_dots(self, right: str) -> str:
        """Replace each dot by the sum of the columns that are not reserved."""
        if not has_dot(right):
            return right

        # The columns in strata() and cluster() are reserved, so they must be found first.
        if "strata" in right or "cluster" in right:
            terms, _ = self._expand(replace_dot(right, "_"))
            for source in filter(self._is_grouping, chain.from_iterable(terms)):
                self._grouping_variables(source)

        names = [name for name in self._data.names if not self._is_reserved(name)]
        check_shape(self._data.n_rows, len(names), "data")
        identifiers = [self._aliases.identifier(name, typed_as=f"`{name}`") for name in names]
        return replace_dot(right, f"({' + '.join(identifiers) or INTERCEPT})")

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

    def _add_term(self, term: Term) -> None:
        """Record a term, and any strata or clusters in it."""
        has_covariates = not all(map(self._is_grouping, term))
        for source in filter(self._is_grouping, term):
            self._add_grouping(source, in_interaction=has_covariates)
        if has_covariates:
            self.terms.append(tuple(map(self._add_variable, term)))

    def _is_grouping(self, source: str) -> bool:
        """Say whether some code calls ``strata`` or ``cluster``, and not the caller's namesake."""
        function = source.partition("(")[0]
        is_call = source.startswith(("strata(", "cluster("))
        return is_call and not callable(self._context.get(function))

    def _grouping_arguments(self, source: str) -> list[str]:
        call = ast.parse(source, mode="eval").body
        if not isinstance(call, ast.Call) or not call.args or call.keywords:
            function = source.partition("(")[0]
            raise malformed(self._text, f"{function}() takes one or more columns, and no options")
        return [ast.unparse(argument) for argument in call.args]

    def _grouping_variables(self, source: str) -> dict[str, NameOrExpression]:
        return dict(map(self.finder.find, self._grouping_arguments(source)))

    def _add_grouping(self, source: str, *, in_interaction: bool) -> None:
        function = source.partition("(")[0]
        variables = self._grouping_variables(source)
        if function == "cluster" and in_interaction:
            raise malformed(
                self._text,
                "cluster() cannot be in an interaction (make it a term of its own, and for a slope "
                "in each group write x:C(group))",
            )
        if function == "cluster" and "cluster" in self.groupings:
            raise malformed(
                self._text,
                "it can have only one cluster() (if the groups are nested, keep the larger; for "
                "their combinations, write cluster(a, b))",
            )
        self.groupings.setdefault(function, {}).update(variables)

    def _add_variable(self, source: str) -> str:
        """Record one variable of a term, and return its label."""
        if self._is_grouping(source):
            # It is a strata() in an interaction, which is the combination of some factors.
            label = self._aliases.as_typed(source)
            self.interacting_strata[label] = tuple(
                self._add_variable(argument if argument.startswith("C(") else f"C({argument})")
                for argument in self._grouping_arguments(source)
            )
        else:
            label, variable = self.finder.find(source)
            self.variables[label] = variable
        return label
