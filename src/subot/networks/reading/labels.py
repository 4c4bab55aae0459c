"""Nodes' labels: their cleaning, and spellings that nearly match."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from subot.networks.spreadsheets import FORMULA


def clean_label(label: object) -> str:
    if isinstance(label, float) and (label.is_integer() or np.isnan(label)):
        return "" if np.isnan(label) else str(int(label))
    text = unicodedata.normalize("NFC", "" if label is None else str(label).strip())
    if len(text) == 24 and re.fullmatch(r"\d\.\d{18}e\+\d\d", text):  # from numpy.savetxt
        return clean_label(float(text))
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def numbered(size: int, first: int = 0) -> pd.Index:
    return pd.Index([str(first + k) for k in range(size)], dtype=str)


def loosely(label: str) -> str:
    """Without case, accents, spaces, punctuation, leading zeros or a closing `.0`."""
    if number := re.fullmatch(r"(-?)0*(\d+?)(?:\.0*|(\.\d*?[1-9])0*)?", label):
        return "".join(number.groups(""))
    letters = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label.casefold()))
    words = re.sub(r"(?<!\d)0+(?=\d)", "", letters)
    return re.sub(r"(?<!\d)[\s_.,'’-]+|[\s_.,'’-]+(?!\d)", "", words) or label


def near_match(missing: Iterable[str], held: Iterable[str]) -> str:
    """A sentence on the label among `held` that is most like a missing one, if any is."""
    missing = list(missing)
    by_key = {loosely(label): label for label in set(held).difference(missing)}
    for label in missing:
        if twin := by_key.get(loosely(label)):
            return f" {label!r} resembles its {twin!r}: if they are one node, give --labels loose."
    for label in missing[:3]:
        if close := difflib.get_close_matches(loosely(label), by_key, 1, 0.75):
            return f" The nearest to {label!r} is its {by_key[close[0]]!r}."
    return ""


def twins(labels: Iterable[str]) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for label in labels:
        groups.setdefault(loosely(label), []).append(label)
    return [group for group in groups.values() if len(group) > 1]


class Spelling:
    """Which labels stand for the same node, in all of a command's files."""

    def __init__(self, mode: str | None) -> None:
        self.mode = mode
        self.aliases: dict[str, str] = {}
        self._first_seen: dict[str, str] = {}

    def of(self, label: str) -> str:
        if self.mode == "loose":
            return self._first_seen.setdefault(loosely(label), label)
        return self.aliases.get(label, label)

    def apply(self, labels: Iterable[str]) -> pd.Index:
        return pd.Index([self.of(label) for label in labels], dtype=str)

    def reconcile(self, origins: pd.Index, destinations: pd.Index) -> list[str]:
        """Join a node whose case differs between the two sides. Gives what to tell the user."""
        groups = twins(origins.union(destinations))
        if self.mode == "exact" or not groups:
            return []
        if self.mode == "loose":
            self.apply([*origins, *destinations])
            return [f"{_such(groups)} were taken for one node"]
        shared = len(origins.intersection(destinations))
        joined = []
        for group in groups:
            sides = [
                [label for label in group if label in side] for side in (origins, destinations)
            ]
            is_split = len(group) == 2 and all(len(side) == 1 for side in sides)
            is_likely = shared > len(groups) or sum(map(str.isalpha, group[0])) > 2  # not A and a
            if is_split and is_likely and group[0].casefold() == group[1].casefold():
                self.aliases[sides[1][0]] = sides[0][0]
                joined.append(group)
        notes = []
        if joined:
            notes.append(
                f"{_such(joined)} differ only in case, and were taken for one node. If they are"
                " two, give --labels exact"
            )
        if apart := [group for group in groups if group not in joined]:
            notes.append(
                f"{_such(apart)} differ only in case, accents, spacing or zeros, and were kept"
                " apart. If they are one node, give --labels loose"
            )
        return notes


def _such(groups: list[list[str]]) -> str:
    more = f" (and {len(groups) - 1:,} more like them)" if len(groups) > 1 else ""
    return " and ".join(map(repr, groups[0])) + more
