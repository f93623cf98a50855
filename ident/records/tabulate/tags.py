"""Finding the columns that say which channel a row of a long table belongs to: its tags."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Array
from ident.records.limits import MAX_CHANNELS
from ident.records.table import Column, Table
from ident.records.vocabulary import names_tag, tidy, words

_ENOUGH_ROWS = 20_000  # to show that tags take turns
VALUE = re.compile(
    r"(val|value|wert|messwert|valeur|valor|reading|result)s?|\w*value( \w+)?|\w+ value"
)
QUALITY = re.compile(
    r"(\w+ )?(q|qual|quality|qualität|status|state|good|valid(ity)?|(data)?integrity)( code| flag)?"
)
_VAGUE = re.compile(r"id|name|no|nr|num(ber)?|index|key|code|path|label|type|source")
_LABELLING = re.compile(r".*(id|index|no|nr|num(ber)?|tag|chan(nel)?|ch)")  # and not a measurement
UNIT = re.compile(r"(\w+ )?(units?|uom|eu|einheit)( of measure)?|eng\w*units?")
_RUN = re.compile(r"(run|trial|test|experiment|repeat|batch|cycle|sweep|shot|segment)( \w+)?")


@dataclass(eq=False)
class Key:
    """A column with few distinct values. `codes` gives each row's place in `labels`."""

    name: str
    codes: Array
    labels: list[str]
    text: bool


def is_named(name: str, *kinds: re.Pattern[str]) -> bool:
    """Whether the words of a column's name make it one of these kinds."""
    return any(kind.fullmatch(" ".join(words(name))) for kind in kinds)


def find_keys(table: Table, skipped: set[int]) -> list[Key]:
    """The columns of text or whole numbers in which values recur."""
    keys = [
        Key(name, np.asarray(labels.codes), [*map(tidy, labels.names)], True)
        for name, labels in table.text_columns.items()
        if labels and len(labels.codes) == len(table)
    ]
    whole = [
        c
        for i, c in enumerate(table.columns)
        if c.numeric and i not in skipped and not (np.nan_to_num(c.cells[:200]) % 1).any()
    ]
    for column in whole:
        few = len(whole) <= 8 and len(np.unique(column.cells[:_ENOUGH_ROWS])) <= 200
        if few or names_tag(column.name) or is_named(column.name, QUALITY):
            levels = np.unique(column.cells)
            if len(levels) <= MAX_CHANNELS:
                labels = ["" if np.isnan(level) else f"{level:.15g}" for level in levels]
                keys.append(Key(column.name, np.searchsorted(levels, column.cells), labels, False))
    return [key for key in keys if 2 * len(key.labels) <= len(table)]


def joint_codes(tags: Sequence[Key]) -> Array:
    """A number for each row's combination of tags, counting from 0."""
    codes = np.zeros(len(tags[0].codes), int)
    for tag in tags:
        codes = np.unique(codes * len(tag.labels) + tag.codes, return_inverse=True)[1]
    return codes


def find_tags(keys: list[Key], values: list[Column], time: Array | None) -> list[Key]:
    """The columns that together say which channel a row belongs to; empty in a wide table."""
    keys = [
        k for k in keys if len(k.labels) > 1 and not is_named(k.name, VALUE, QUALITY, UNIT, _RUN)
    ]
    named: list[Key] = []
    for key in keys:
        if names_tag(key.name) and (
            not named or joint_codes([*named, key]).max() > joint_codes(named).max()
        ):
            named.append(key)
    texts = [key for key in keys if key.text]
    trials = [named, *([key] for key in keys if key.text or time is not None), texts[:2]]
    in_order = time is None or bool((np.diff(time) > 0).all())
    for tags in filter(None, trials):
        rows = slice(_ENOUGH_ROWS if in_order and tags is not named else None)
        some = [replace(tag, codes=tag.codes[rows]) for tag in tags]
        others = [
            replace(c, cells=c.cells[rows])
            for c in values
            if all(c.name != tag.name for tag in tags)
        ]
        if others and _is_long(some, others, None if time is None else time[rows]):
            return tags
    return []


def _is_long(tags: list[Key], values: list[Column], time: Array | None) -> bool:
    """A tag's name is weighed with the pattern of the rows: a status or a count is no tag."""
    known = slice(None) if time is None else ~np.isnan(time)
    codes = joint_codes(tags)[known]
    if not len(codes) or 2 * (count := len(np.unique(codes))) > len(codes) or count < 2:
        return False
    named, text = all(names_tag(tag.name) for tag in tags), all(tag.text for tag in tags)
    plain = named and not all(is_named(tag.name, _VAGUE) for tag in tags)
    valued = any(is_named(column.name, VALUE) for column in values)
    labelling = text or (named and is_named(tags[0].name, _LABELLING))
    if plain and valued and labelling:
        return True
    changes = np.mean(np.diff(codes) != 0)
    distinct = any(_differs_by_tag(column.cells[known], codes) for column in values)
    if distinct and changes > 0.3 and (labelling or (plain and valued)):
        return True
    if changes > 0.5 and (named or distinct) and _takes_turns(codes):
        return True
    if time is None:
        return plain and text and (changes > 0.3 or valued)
    return _explains_the_times(time[known], codes, count, sure=plain and text) and (
        named or text or distinct
    )


def _explains_the_times(time: Array, codes: Array, count: int, sure: bool) -> bool:
    """Whether times that repeat, or start again in blocks, do neither within a tag.

    For a column that is `sure` to be a tag, it is enough that the tags share or mix their times.
    """
    changes = np.diff(codes) != 0
    order = np.lexsort((codes, time))
    again = np.diff(time[order]) == 0
    shared = again.mean() > 0.2
    if sure and (shared or changes.mean() > 0.3):
        return True
    restarts = np.count_nonzero(np.abs(np.diff(time)[changes]) > 0.3 * np.ptp(time))
    mixed = np.mean(np.diff(codes[order]) != 0) > 2 * changes.mean()
    blocks = mixed and 2 * restarts >= count - 1
    left = np.mean(again & (np.diff(codes[order]) == 0))
    return bool((shared or blocks) and (sure or left <= 0.2 * again.mean() + 0.01))


def _takes_turns(codes: Array) -> bool:
    """Whether each tag is nearly always followed by the same other."""
    pairs = np.unique(codes[:-1] * (codes.max() + 1) + codes[1:], return_counts=True)[1]
    count = len(np.unique(codes))
    return bool(len(codes) >= 4 * count and np.sort(pairs)[-count:].sum() > 0.8 * len(codes))


def _differs_by_tag(cells: Array, codes: Array) -> bool:
    """Whether values follow on much better within a tag than from row to row, and do vary."""
    order = np.argsort(codes, kind="stable")
    within = np.diff(cells[order])[np.diff(codes[order]) == 0]
    across = np.diff(cells)[np.diff(codes) != 0]
    spreads = [np.abs(steps[~np.isnan(steps)]) for steps in (within, across)]
    return all(map(len, spreads)) and bool(0 < 3 * spreads[0].mean() < spreads[1].mean())
