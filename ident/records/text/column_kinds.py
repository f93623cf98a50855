"""What a column of text cells holds, judged from a sample of its rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ident.errors import InputError
from ident.records.clock.stamp_shapes import shape_of
from ident.records.text.numerals import decimal_mark, is_missing, looks_grouped, number, unit_suffix
from ident.records.vocabulary import names_tag


@dataclass(frozen=True)
class Profile:
    """`kind` is number, stamp, text or blank. `suffix` is a unit typed after each number."""

    kind: str
    suffix: str = ""
    decimal: str = ""

    def fits(self, cell: str) -> bool:
        """Whether `cell` could be one of this column's values."""
        if self.kind == "stamp":
            return shape_of(cell) is not None
        return number(cell, "", self.suffix) is not None


def profile_of(cells: Sequence[str], name: str = "") -> Profile:
    """Stamps if 30% of the filled cells are and fewer are numbers; numbers if 20% are.

    Under the `name` of a tag, a few recurring words make all the cells text.
    """
    present = [cell for cell in cells if not is_missing(cell)]
    if not present:
        return Profile("blank")
    others = [cell for cell in present if number(cell) is None]
    if names_tag(name) and len(others) > 0.1 * len(present) > 0.4 * len(set(present)):
        return Profile("text")
    numeric = len(present) - len(others)
    stamps = sum(shape_of(cell) is not None for cell in others)
    suffix, suffixed = Counter([*filter(None, map(unit_suffix, others)), ""]).most_common(1)[0]
    if stamps > numeric and stamps >= 0.3 * len(present):
        return Profile("stamp")
    if suffix and suffixed > len(present) / 2:
        return Profile("number", suffix)
    return Profile("number" if numeric >= 0.2 * len(present) else "text")


def with_decimals(
    profiles: Sequence[Profile],
    columns: Sequence[Sequence[str]],
    names: Sequence[str],
    separator: str,
    chosen: str | None,
) -> tuple[list[Profile], list[str]]:
    """`profiles` with each column's decimal mark, and a warning where 1,234 leaves doubt."""
    if chosen:
        return [replace(profile, decimal=chosen) for profile in profiles], []
    numerals = [
        [c.removesuffix(p.suffix).strip() for c in cells if not is_missing(c) and p.fits(c)]
        if p.kind == "number"
        else []
        for p, cells in zip(profiles, columns, strict=True)
    ]
    proofs = [Counter(filter(None, map(decimal_mark, cells))) for cells in numerals]
    elsewhere = {mark for proof in proofs for mark in proof}
    shared = elsewhere.pop() if len(elsewhere) == 1 else ""
    result, doubts = [], {}
    for profile, cells, proof, name in zip(profiles, numerals, proofs, names, strict=True):
        marked = next((cell for cell in cells if "," in cell or "." in cell), None)
        if proof:
            decimal = proof.most_common(1)[0][0]
        elif marked is None:
            decimal = shared or ("." if separator == "," else "")
        else:
            decimal = _open_mark(marked, cells, name, shared, separator)
            if (decimal == "," and not shared) or decimal not in marked:
                doubts[decimal] = (
                    f"Read {marked} in {name} as {number(marked, decimal):.10g}; "
                    "--decimal sets the decimal mark."
                )
        result.append(replace(profile, decimal=decimal))
    return result, list(doubts.values())


def _open_mark(example: str, cells: list[str], name: str, shared: str, separator: str) -> str:
    """The decimal mark of a column whose every point or comma comes before three digits."""
    own = "," if "," in example else "."
    if shared and (shared == own or looks_grouped(cells) or separator != "," or own == ","):
        return shared
    if not looks_grouped(cells) and (own == "." or separator == ";"):
        return own
    raise InputError(
        f"{example} in {name} may have a decimal mark or a thousands mark. "
        "Give --decimal . or --decimal ,"
    )
