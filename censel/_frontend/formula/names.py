"""Make the column names in a formula safe to parse.

formulaic accepts a name in backticks, but inside a call it reads ``ph.ecog`` as an attribute of
``ph``, and fails on a keyword such as ``lambda`` even in backticks. So each such name is replaced
by an identifier before anything is parsed, and put back in labels and messages. formulaic's own
identifiers would not do, since they get a random suffix when two names are alike.
"""

import keyword
import re
from collections.abc import Collection, Iterator

_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_QUOTED = rf"{_STRING}|`[^`]*`"
_DOTTED_NAME = r"(?<![\w.)\]])[^\W\d][\w.]*"
_TOKEN = re.compile(f"{_QUOTED}|{_DOTTED_NAME}")
_DOT = re.compile(rf"{_STRING}|(?<![\w.)\]])\.(?![\w.])")
_ALIAS = re.compile(r"_column\d+_")

_PYTHON_WORDS = {"and", "or", "not", "in", "is", "if", "else", "for", "True", "False", "None"}
"""The keywords that an expression can contain. A column with such a name needs backticks."""


class Aliases:
    """The identifiers that stand for awkward column names in one formula."""

    def __init__(self, column_names: Collection[str]) -> None:
        self._column_names = column_names
        self._alias_of: dict[str, str] = {}
        self._name_of: dict[str, str] = {}
        self._typed_as: dict[str, str] = {}

    def identifier(self, name: str, typed_as: str) -> str:
        """Return an identifier for a column, which Python and formulaic both leave alone."""
        if name.isascii() and name.isidentifier() and not keyword.iskeyword(name):
            return name

        if name not in self._alias_of:
            alias = f"_column{len(self._alias_of)}_"
            self._alias_of[name] = alias
            self._name_of[alias] = name
            self._typed_as[alias] = typed_as
        return self._alias_of[name]

    def column_name(self, identifier: str) -> str:
        """Return the name for which an identifier stands."""
        return self._name_of.get(identifier, identifier)

    def protect(self, text: str) -> str:
        """Replace each awkward column name in a formula by its identifier."""
        return _TOKEN.sub(self._protect_token, text)

    def as_typed(self, source: str) -> str:
        """Undo `protect` in a piece of the formula."""
        return _ALIAS.sub(lambda match: self._typed_as.get(match[0], match[0]), source)

    def _protect_token(self, match: re.Match[str]) -> str:
        token = match[0]
        if token.startswith("`"):
            return self.identifier(token[1:-1], typed_as=token)
        if token.startswith(("'", '"')) or token in _PYTHON_WORDS:
            return token
        if token == "as.factor":  # It is not valid Python, so the later checks never see it.
            raise ValueError("A formula has no function 'as.factor'. Use C(x).")

        # In ph.ecog.clip(0), the column is the longest prefix that the data have. The last part
        # of a name that is called is a method or a function, and never a column.
        name = token
        is_called = match.string[match.end() :].lstrip().startswith("(")
        if is_called:
            name = token.rpartition(".")[0]
        while name and name not in self._column_names:
            name = name.rpartition(".")[0]
        if not name:
            return token
        return self.identifier(name, typed_as=name) + token.removeprefix(name)


def has_dot(text: str) -> bool:
    """Say whether a formula has a dot that stands for the other columns."""
    return "." in _DOT.findall(text)


def replace_dot(text: str, terms: str) -> str:
    """Write some terms in place of each dot. formulaic's own dot fails inside a call."""
    return _DOT.sub(lambda match: terms if match[0] == "." else match[0], text)


def outside_brackets(pattern: str, text: str) -> Iterator[re.Match[str]]:
    """Yield the matches of `pattern` that are not inside brackets, quotes or backticks."""
    depth = 0
    for match in re.finditer(rf"{_QUOTED}|[][(){{}}]|{pattern}", text):
        token = match[0]
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
        elif depth == 0 and not token.startswith(("'", '"', "`")):
            yield match


def malformed(formula: str, reason: str) -> ValueError:
    """Return the error for a formula that cannot be read."""
    return ValueError(
        f"Cannot read the formula {formula!r}: {reason}. Write it like "
        '"Surv(time, status == 2) ~ age + C(sex)", with backticks around a column name that has '
        "spaces or signs."
    )
