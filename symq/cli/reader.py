"""Reading a typed expression without executing it.

The text is parsed by a small grammar and the tree is walked. It can reach symq's public names, their public members
and a short list of SymPy's functions, and nothing else. No part of it is handed to ``eval`` or ``sympify``.
"""

from collections.abc import Callable
from typing import Any

import sympy

from symq.cli import names
from symq.cli.arithmetic import operate, subscript
from symq.cli.errors import InputError, only_symq_errors
from symq.cli.syntax import Arguments, Chain, Collection, Literal, Name, Node, parse
from symq.cli.values import to_python


def read(text: str) -> Any:
    """The value of the expression ``text``. Every failure is a ``SymqError``.

    >>> read("0.9 * λ^2 / lambda")
    9*lambda/10
    >>> read("MG1(1, Erlang(shape=2, rate=6)).load")
    1/3
    """
    with only_symq_errors("reading the expression"):
        value = _evaluate(parse(text))
    if isinstance(value, type):
        raise InputError(f"{value.__name__} needs its arguments, as in {value.__name__}(...)")
    return sympy.Integer(value) if type(value) is int else value


def _evaluate(node: Node) -> Any:
    match node:
        case Literal(value):
            pass
        case Name(name, arguments):
            value = names.value_of(name) if arguments is None else _call(name, names.function_named(name), arguments)
        case Collection(build, items):
            value = build([_evaluate(item) for item in items])
        case Chain(first, steps):
            value = _evaluate(first)
            for operator, operand in steps:
                value = _step(value, operator, operand)
    return to_python(value)


def _step(value: Any, operator: str, operand: Node) -> Any:
    if operator == "." and isinstance(operand, Name):
        if operand.arguments is None:
            return names.attribute_of(value, operand.name)
        return _call(operand.name, names.method_of(value, operand.name), operand.arguments)
    if operator == "[":
        return subscript(value, _evaluate(operand))
    return operate(operator, value, _evaluate(operand))


def _call(name: str, function: Callable[..., Any], arguments: Arguments) -> Any:
    args = [_evaluate(argument) for argument in arguments.positional]
    named = {keyword: _evaluate(argument) for keyword, argument in arguments.named.items()}
    return names.call(name, function, args, named)
