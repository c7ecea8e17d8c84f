"""From the text of an expression to a syntax tree of bounded size. Nothing is ever evaluated."""

import ast
import keyword
import re
import unicodedata
import warnings

from hindstep._errors import InputError, quoted

MOST_CHARACTERS = 20_000
MOST_NESTING = 40

_SPELLINGS = {
    "^": "**",
    "−": "-",
    "–": "-",
    "·": "*",
    "×": "*",
    "π": "pi",
    "≤": "<=",
    "≥": ">=",
    "²": "**2",
    "³": "**3",
}
_LOGIC = {"&": " and ", "|": " or "}
_LOGIC_WORDS = ("and", "or", "not")


def identifier(name: str) -> str:
    """The name in a tree. Python's keywords, such as lambda, are good names in physics."""
    name = unicodedata.normalize("NFKC", name)
    return f"_{name}" if keyword.iskeyword(name) and name not in _LOGIC_WORDS else name


def is_name(text: str) -> bool:
    return text.isidentifier() and not text.startswith("_") and text not in _LOGIC_WORDS and "π" not in text


def parse(text: str) -> ast.expr:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"the expression is over {MOST_CHARACTERS} characters long. Simplify it.")
    source = " ".join(text.replace("&&", "&").replace("||", "|").split())
    source = source.translate(str.maketrans(_SPELLINGS | _LOGIC)).strip()
    if not source:
        raise InputError("the expression is empty. Give a number or a formula.")
    if stray := re.search(r"[^\w +\-*/().,<>=!]", source):
        raise InputError(
            f"{quoted(text)} has the character {stray[0]!r}, which no expression may have. "
            "Remove it; the coordinates are x, y and z."
        )
    source = re.sub(r"(?<![\w.])[^\W\d]\w*", lambda word: identifier(word[0]), source)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise too_deep() from None
        raise InputError(
            f"{quoted(text)} is not a formula ({error.msg}). "
            "Match the brackets, and write products with *, as in 2*x."
        ) from None
    except (RecursionError, MemoryError):
        raise too_deep() from None


def too_deep() -> InputError:
    return InputError(f"the expression is nested more than {MOST_NESTING} deep. Simplify it.")
