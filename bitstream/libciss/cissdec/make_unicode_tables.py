"""Print unicode_tables.h, from the Unicode Character Database that comes with Python."""

import sys
import textwrap
import unicodedata

Row = tuple[int, ...]

CHARACTERS = [chr(code) for code in range(sys.maxunicode + 1)]


def decomposition(character: str) -> str:
    """Return one step of the canonical decomposition, or nothing if there is none."""
    codes = unicodedata.decomposition(character)
    return "" if "<" in codes else "".join(chr(int(code, 16)) for code in codes.split())


def expansions() -> list[Row]:
    """Return each character that decomposes, or folds into several, with the two it becomes."""
    folding_into = {c.casefold(): c for c in CHARACTERS if len(c.casefold()) == 2}
    rows: list[Row] = []
    for character in CHARACTERS:
        parts = decomposition(character)
        if not parts and len(folded := character.casefold()) > 1:
            parts = folded if len(folded) == 2 else folded[0] + folding_into[folded[1:]]
        if parts:
            rows.append((ord(character), *map(ord, parts.ljust(2, "\0"))))
    return rows


def runs(values: dict[int, int]) -> list[Row]:
    """Return (first, last, stride, value) for evenly spaced codes that have the same value."""
    rows: list[Row] = []
    for code, value in values.items():
        if rows:
            first, last, stride, before = rows[-1]
            if value == before and code - last in ((1, 2) if first == last else (stride,)):
                rows[-1] = (first, code, code - last, value)
                continue
        rows.append((code, code, 1, value))
    return rows


def table(comment: str, declaration: str, rows: list[Row]) -> str:
    """Return the C definition of a table."""
    cells = " ".join("{" + ",".join(map(str, row)) + "}," for row in rows)
    return f"/* {comment} */\nstatic const {declaration} = {{\n{textwrap.fill(cells, 100)}\n}};\n"


def main() -> None:
    """Print the header."""
    folds = {
        ord(c): ord(c.casefold()) - ord(c)
        for c in CHARACTERS
        if len(c.casefold()) == 1 and c.casefold() != c and not decomposition(c)
    }
    classes = {ord(c): unicodedata.combining(c) for c in CHARACTERS if unicodedata.combining(c)}
    print(f"/* Unicode {unicodedata.unidata_version}. Made by `python make_unicode_tables.py`. */")
    print("#include <stdint.h>\n\n/* clang-format off */")
    print(table("A character, and what it becomes.", "int32_t EXPANSIONS[][3]", expansions()))
    print(table("First, last, stride, and what folding adds.", "int32_t FOLDS[][4]", runs(folds)))
    print(table("First, last, stride, and class.", "int32_t COMBINING[][4]", runs(classes)), end="")


if __name__ == "__main__":
    main()
