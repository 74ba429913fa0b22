"""Read the left side of a formula: the arguments of ``Surv``, which follows R's.

formulaic would take the whole call for one variable, but each argument is checked differently.
"""

import ast

from censel._frontend.formula.names import malformed

_ARGUMENTS = {1: ("time",), 2: ("time", "event"), 3: ("entry", "time", "event")}
"""What the arguments mean, by how many there are. Without an event, no time is censored."""

_R_NAMES = {"time": "entry", "time2": "time"}
"""With delayed entry, R calls the start ``time`` and the stop ``time2``."""

_UNSUPPORTED = (
    "write Surv(time, event) or Surv(entry, time, event), since only right censoring and delayed "
    "entry are supported"
)


def surv_arguments(source: str, formula: str) -> dict[str, str]:
    """Return the code of the time and, if given, of the entry and the event.

    `source` is the left side, and `formula` is the whole text, for messages.
    """
    try:
        call = ast.parse(source.strip(), mode="eval").body
    except SyntaxError as error:
        raise malformed(formula, f"its left side is not valid Python ({error.msg})") from None
    if not isinstance(call, ast.Call) or ast.unparse(call.func) != "Surv":
        raise malformed(formula, "its left side must be Surv(time, event)")

    keywords = {str(option.arg): option.value for option in call.keywords}
    type_option = keywords.pop("type", ast.Constant("right"))
    if "time2" in keywords:
        keywords = {_R_NAMES.get(name, name): value for name, value in keywords.items()}

    roles = _ARGUMENTS.get(len(call.args) + len(keywords))
    if roles is None or not set(keywords) <= set(roles):
        raise malformed(formula, _UNSUPPORTED)

    valid_types = ("right", "counting") if "entry" in roles else ("right",)
    if not isinstance(type_option, ast.Constant) or type_option.value not in valid_types:
        raise malformed(formula, _UNSUPPORTED)

    # As in R, the arguments without names take the roles that the named ones leave.
    open_roles = [role for role in roles if role not in keywords]
    arguments = dict(zip(open_roles, call.args, strict=True)) | keywords
    return {role: ast.unparse(arguments[role]) for role in roles}
