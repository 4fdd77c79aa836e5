"""The grammar of ROOT's formulas, with the precedence of C++ and `^` for a power."""

from functools import cache

import lark

_GRAMMAR = r"""
?start: choice | start ":" choice -> axes
?choice: either | either "?" choice ":" choice -> where
?either: both | either "||" both -> or
?both: any_bit | both "&&" any_bit -> and
?any_bit: all_bits | any_bit "|" all_bits -> bit_or
?all_bits: equality | all_bits "&" equality -> bit_and
?equality: order | equality "==" order -> eq | equality "!=" order -> neq
?order: shift | order "<" shift -> lt | order ">" shift -> gt
    | order "<=" shift -> lte | order ">=" shift -> gte
?shift: sum | shift "<<" sum -> shift_left | shift ">>" sum -> shift_right
?sum: term | sum "+" term -> add | sum "-" term -> sub
?term: signed | term "*" signed -> mul | term "/" signed -> div | term "%" signed -> mod
?signed: power | "+" signed -> pos | "-" signed -> neg | "!" signed -> inv
?power: element | element ("^" | "**") signed -> pow
?element: atom | element "[" choice "]" -> index | element "[" "]" -> every
?atom: "(" choice ")" -> brackets
    | NUMBER -> number
    | NAME -> name
    | QUOTED -> name
    | SIZE -> size
    | NAME "(" (choice ("," choice)* ","?)? ")" -> call

SIZE.2: /@(?!\d)\w+(\.\w+)*\.size\(\)|(?!\d)\w+(\.\w+)*@\.size\(\)/
NAME: /((?!\d)\w+::)*(?!\d)\w+(\.\w+)*\$?/
QUOTED: /`[^`]+`/
NUMBER: /0[xX][0-9a-fA-F]{1,16}|([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
%ignore /\s+/
"""


@cache
def parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr")
