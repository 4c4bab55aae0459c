"""From the commands' files and flags to labelled flows, costs and strengths."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from subot.model.inputs import listed, one_of
from subot.networks.observed import refuse_if_too_large
from subot.networks.reading.flows import Flows, read_flows
from subot.networks.reading.geography import Geography
from subot.networks.reading.labels import clean_label, near_match
from subot.networks.reading.nodes.sides import Side, self_links
from subot.networks.reading.nodes.strengths import read_strengths, sum_of_the_others, without_total
from subot.networks.reading.pairs.values import UNLISTED, PairValues
from subot.networks.reading.pricing import GivenCosts, Separations
from subot.networks.reading.request import ROLES, Options, Reading, Source, flag

Pricing = GivenCosts | Separations


@dataclass(frozen=True)
class NetworkFiles:
    flows: pd.DataFrame  # NaN where unobserved
    costs: pd.DataFrame  # inf where forbidden or left out
    covariates: dict[str, pd.DataFrame]
    geography: Geography
    sources: list[Source]


@dataclass(frozen=True)
class MarginFiles:
    costs: pd.DataFrame
    origins: pd.Series
    destinations: pd.Series
    sources: list[Source]


def one_option(**given: Any) -> tuple[str, Any]:
    typed, value = one_of(**{flag(name): value for name, value in given.items()})
    return typed[2:].replace("-", "_"), value


def read_network(
    flows_path: Path,
    options: Options,
    *,
    cost: Path | None = None,
    cost_column: str | None = None,
    coordinates: Sequence[Path] = (),
    covariates: Sequence[str] = (),
) -> NetworkFiles:
    """A covariate is a file's path, or else a column of the flows."""
    files = {_role_of(name): Path(name) for name in covariates if is_file(name)}
    in_flows = [name for name in covariates if not is_file(name)]
    if len({*files, *in_flows} - {"cost"} - (ROLES & {*files})) < len(covariates):
        raise ValueError(
            "each covariate needs a name of its own. A file's is that before its first dot, and"
            f" cannot be any of {listed(sorted(ROLES))}"
        )
    paths = _cost_files(options, coordinates, cost=cost, cost_column=cost_column)
    reading = Reading(options, {"flows": flows_path} | paths | files)
    flows = read_flows(reading.sources["flows"], [*filter(None, [cost_column]), *in_flows])
    edges, sides = flows.edges, flows.sides
    ends = [edges.sheet.name(place) for place in edges.ends] if edges else []

    def column(name: str, what: str) -> PairValues:
        assert edges
        return PairValues.of_column(edges, edges.sheet.place_of(name), what, flows.of_lines)

    pricing: Pricing
    if cost_column is not None:
        pricing = GivenCosts(column(cost_column, "cost"))
    elif cost:
        pricing = GivenCosts(PairValues.of_file(reading.sources["cost"], "cost", sides, ends))
    elif coordinates:
        pricing = Separations.read(reading, sides, edges)
    else:
        pricing = Separations.of_labels([flows.source] * 2, sides)
    if not sides[0].labelled:
        sides = _labelled(sides, pricing, flows.source)
        flows.rows, flows.cols = (side.labels for side in sides)
    costs = _costs_of(flows, pricing, sides[0].labelled)
    terms = {}
    for name in covariates:
        if is_file(name):
            role = _role_of(name)
            terms[role] = PairValues.of_file(reading.sources[role], role, sides, ends)
        else:
            terms[name] = column(name, name)
    found = NetworkFiles(
        pd.DataFrame(flows.values, flows.rows, flows.cols, copy=False),
        pd.DataFrame(costs, flows.rows, flows.cols, copy=False),
        {name: _covariate(pairs, flows, costs) for name, pairs in terms.items()},
        pricing.geography(flows.rows, flows.cols),
        list(reading.sources.values()),
    )
    reading.piped.clear()
    return found


def read_margins(
    rows: Path,
    cols: Path,
    options: Options,
    *,
    cost: Path | None = None,
    coordinates: Sequence[Path] = (),
) -> MarginFiles:
    reading = Reading(
        options, {"rows": rows, "cols": cols} | _cost_files(options, coordinates, cost=cost)
    )
    sources = [reading.sources[role] for role in ("rows", "cols")]
    strengths, sides = (list(each) for each in zip(*map(read_strengths, sources), strict=True))
    refuse_if_too_large(len(strengths[0]), len(strengths[1]))
    pricing: Pricing
    if cost:
        pricing = GivenCosts(PairValues.of_file(reading.sources["cost"], "cost", sides))
    elif coordinates:
        pricing = Separations.read(reading, sides, None)
    else:
        pricing = Separations.of_labels(sources, sides)
    if not (sides[0].labelled or sides[1].labelled):
        sides = _labelled(sides, pricing, sources[0])
        strengths = [own.set_axis(side.labels) for own, side in zip(strengths, sides, strict=True)]
    unwanted = _to_drop(reading, strengths[0].index, strengths[1].index)
    lacking = pricing.lacking(strengths[0].index, strengths[1].index)
    unknown = []
    for k, source in enumerate(sources):
        own = strengths[k]
        missing = own.index[lacking[k] & ~unwanted[k]]
        for label in sum_of_the_others(own).intersection(missing).difference(list(options.keep)):
            own, missing = without_total(own, label, source), missing.drop(label)
        unknown.append(missing)
        if len(gone := missing.union(strengths[k].index[unwanted[k]])):
            lost = float(own[gone].sum())
            source.note(f"dropped {listed(gone)}, and with that a flow of {lost:,.10g}", lost)
        strengths[k] = own.drop(gone)
    can_drop = all(map(len, strengths)) and sides[0].labelled
    if any(map(len, unknown)) and not (can_drop and options.drop_unknown):
        mend = " To leave them out, give --drop-unknown" * can_drop
        raise ValueError(pricing.refusal(unknown[0], unknown[1]) + mend)
    origins, destinations = strengths
    costs = pricing.between(origins.index, destinations.index)
    if options.no_self_links:
        costs[self_links(origins.index, destinations.index)] = np.inf
    if isinstance(pricing, GivenCosts):
        pricing.pairs.refuse_gaps(costs, origins.index, destinations.index, None)
    frame = pd.DataFrame(costs, origins.index, destinations.index, copy=False)
    return MarginFiles(frame, origins, destinations, list(reading.sources.values()))


def is_file(covariate: str) -> bool:
    return os.path.exists(covariate) and not os.path.isdir(covariate)  # noqa: PTH110, PTH112


def _role_of(covariate_file: str) -> str:
    return Path(covariate_file).name.lstrip(".").partition(".")[0]


def _cost_files(options: Options, coordinates: Sequence[Path], **others: Any) -> dict[str, Path]:
    """By role."""
    is_given = any(value is not None for value in others.values())
    if is_given and options.metric:
        raise ValueError("--metric is for --coordinates, and the costs are given")
    if is_given or coordinates or options.metric != "difference":
        one_option(**others, coordinates=coordinates or None)
    if len(coordinates) > 2:
        raise ValueError(
            "give --coordinates once, or twice: for the origins, then the destinations"
        )
    if others["cost"]:
        return {"cost": others["cost"]}
    roles = ["origins", "destinations"] if len(coordinates) == 2 else ["coordinates"]
    return dict(zip(roles, coordinates, strict=False))


def _labelled(sides: Sequence[Side], pricing: Pricing, source: Source) -> list[Side]:
    """Nodes with no labels take those of the costs or coordinates, if they are as many."""
    offered = pricing.labels_in_order(sides)
    if not all(map(Side.takes_labels, sides, offered)):
        return list(sides)
    source.note(
        f"it has no labels, so its nodes were taken to be {listed(offered[0], 3)}, in order"
    )
    return [Side(labels, ordered=True) for labels in offered]


def _to_drop(reading: Reading, rows: pd.Index, cols: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    labels = reading.spelling.apply(map(clean_label, reading.options.drop))
    labels = labels[~labels.isin(reading.totals) | labels.isin(rows.union(cols))]
    if len(absent := labels.difference(nodes := rows.union(cols))):
        raise ValueError(
            f"--drop names {listed(absent)}, which is no node.{near_match(absent, nodes)}"
        )
    return rows.isin(labels), cols.isin(labels)


def _costs_of(flows: Flows, pricing: Pricing, labelled: bool) -> np.ndarray:
    """Also takes out of `flows` what the fit is not to see."""
    source, options = flows.source, flows.source.options
    rows, cols = _to_drop(source.reading, flows.rows, flows.cols)
    if rows.any() or cols.any():
        flows.leave_out(rows, cols, "as asked")
    own_flow = _settle_self_links(flows)
    _drop_unknown(flows, pricing, labelled)
    if isinstance(pricing, GivenCosts) and not flows.edges and labelled:
        copies = pricing.copies_of(flows.values, flows.rows, flows.cols) & ~flows.cols.isin(
            options.keep
        )
        if copies.any():
            source.note(
                f"ignored {listed(flows.cols[copies])}, which the costs have too: it is no node"
            )
            flows.drop(np.zeros(len(flows.rows), bool), copies)
    costs, diagonal = pricing.between(flows.rows, flows.cols), self_links(flows.rows, flows.cols)
    if options.no_self_links:
        costs[diagonal] = np.inf
    if options.only_listed:
        left_out = ~flows.listed & ~np.isinf(costs)
        costs[left_out] = np.inf
        source.note(f"{left_out.sum():,} pair(s) that it does not list were left out of the fit")
    if isinstance(pricing, GivenCosts) and np.isnan(costs).any():
        if (idle := np.isnan(costs) & np.isnan(flows.values)).any():
            costs[idle] = np.inf
            source.note(f"{idle.sum():,} pair(s) with no known flow and no cost were left out")
        unlisted = ~flows.listed if flows.edges else None
        pricing.pairs.refuse_gaps(costs, flows.rows, flows.cols, unlisted)
    if isinstance(pricing, GivenCosts):
        pricing.pairs.note_stand_ins(costs)
    if own_flow == 0 and diagonal[0].size > 1 and np.isfinite(costs[diagonal]).any():
        source.note("no node has flow to itself. If it cannot have any, give --no-self-links")
    return costs


def _settle_self_links(flows: Flows) -> float:
    """Gives the flow that they had."""
    source, diagonal = flows.source, self_links(flows.rows, flows.cols)
    own_flow = float(np.nansum(flows.values[diagonal]))
    if source.options.no_self_links:
        flows.values[diagonal] = 0.0
        if own_flow:
            source.note(f"a flow of {own_flow:,.10g} on self-links was left out", own_flow)
        elif not diagonal[0].size:
            source.note("no origin is also a destination, so --no-self-links did nothing")
    return own_flow


def _drop_unknown(flows: Flows, pricing: Pricing, labelled: bool) -> None:
    """Nodes that have no flow go unasked, since they change nothing."""
    rows, cols = pricing.lacking(flows.rows, flows.cols)
    if not (rows.any() or cols.any()):
        return
    lost = np.nansum(flows.values[rows]) + np.nansum(flows.values[:, cols][~rows])
    total = np.nansum(flows.values)
    can_drop = bool(labelled and lost < total)
    if not can_drop or (lost and not flows.source.options.drop_unknown):
        message = pricing.refusal(flows.rows[rows], flows.cols[cols])
        message += flows.edges.other_ends(pricing.labels) if flows.edges else ""
        mend = (
            f" To leave them out, with a flow of {lost:,.10g} of {total:,.10g}, give --drop-unknown"
        )
        raise ValueError(message + mend * can_drop)
    flows.leave_out(rows, cols, "for want of a cost or a place")


def _covariate(pairs: PairValues, flows: Flows, costs: np.ndarray) -> pd.DataFrame:
    values = pairs.between(flows.rows, flows.cols)
    values[
        np.isnan(values) & (np.isinf(costs) | (UNLISTED in pairs.source.all_given("as_zero")))
    ] = 0.0
    needed = np.where(np.isnan(flows.values), 0.0, values)  # an unobserved link is not fitted
    pairs.refuse_gaps(needed, flows.rows, flows.cols, ~flows.listed if flows.edges else None)
    return pd.DataFrame(values, flows.rows, flows.cols, copy=False)
