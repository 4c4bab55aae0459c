"""What a column's name says about its meaning."""

import re
from collections.abc import Iterable
from functools import lru_cache


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


ENDS = [  # the words for the two ends of a link, the surest first
    (_names(origin), _names(destination))
    for origin, destination in (
        ("origin origins orig ori origen origem origine", "destination destinations dest destino"),
        ("source src input", "target dst sink dest destination"),
        ("from von", "to nach"),
        ("exporter sender supplier", "importer receiver"),
        ("o", "d"),
        ("start pickup pu departure entry boarding", "end dropoff do arrival exit alighting"),
        ("home residence h", "work workplace w"),
        ("row i", "col column j"),
        ("wohnort quelle herkunft herkomst", "arbeitsort ziel bestemming"),
        ("previous exp", "current imp"),
    )
]
ORIGIN, DESTINATION = (frozenset().union(*side) for side in zip(*ENDS, strict=True))
FLOW = _names(
    "flow flows count counts value data volume trips amount quantity tonnes tons passengers"
    " migrants n trade exports imports commuters people persons workers journeys rides riders"
    " ridership flights visits interactions freq frequency marriages movers tij pax"
)
WEIGHT = _names("weight w")  # the flow of a graph, but the sampling weight of a survey
UNITS = {
    **dict.fromkeys(("km", "kilometres", "kilometers"), "km"),
    **dict.fromkeys(("metres", "meters"), "m"),
    **dict.fromkeys(("mi", "miles"), "miles"),
    **dict.fromkeys(("min", "mins", "minutes"), "minutes"),
    **dict.fromkeys(("sec", "secs", "seconds"), "seconds"),
    **dict.fromkeys(("hrs", "hours"), "hours"),
}
COST = _names(
    "cost costs distance dist dij cij c time traveltime tt dur price fare length impedance"
    " haversine"
).union(UNITS)
STRENGTH = _names("strength total supply demand mass capacity population") | FLOW | WEIGHT
LATITUDE = _names("latitude lat latitud breitengrad")
LONGITUDE = _names("longitude lon long lng longitud längengrad")
X, Y = _names("x easting eastings xcoord"), _names("y northing northings ycoord")
COORDINATE = LATITUDE | LONGITUDE | X | Y
PART_OF_A_YEAR = _names("quarter month week day hour")
PERIOD = PART_OF_A_YEAR | _names("year yr fy period date wave jahr annee année ano año anno")
MEASURE = _names(
    "measure measures indicator variable statistic unit units scenario element version"
)
CATEGORY = _names("mode purpose route line sector product commodity class type age sex gender")
DERIVED = _names("share pct percent percentage rate ratio moe error")  # from a flow
CODE = _names("id code geocode fips geoid iso zip postcode key")
COUNTER = _names(
    "objectid oid fid gid ogcfid rowid index unnamed unnamed0 rank order row cartodbid"
    " objectid1 origfid rownumber idx"
)
NAME = _names("name names label title nom nombre")
PLACE = _names(
    "node zone area region station stop place location country state county city tract taz iso"
    " airport port of usual msoa"
)
_TOTAL = re.compile(
    r"(grand|overall|row|col|column)?(totals?|sum)|all\w{0,12}|world|margin|gesamt(ergebnis|summe)?"
    r"|insgesamt|summe|totale?(general|général|complessivo)?|totaal|ensemble|итого|всего|合计|合計"
)
_GLUED = re.compile(
    f"({'|'.join(sorted(ORIGIN | DESTINATION, key=len, reverse=True))})"
    f"({'|'.join(sorted(CODE | NAME | PLACE | COORDINATE | {'time'}))})"
)


def plain(name: str) -> str:
    """A header without its case, spaces, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]+", "", _without_unit(name)).casefold()


def _without_unit(name: str) -> str:
    return re.sub(r"(?<=.)\s*[(\[].*[)\]]\s*$", "", name)


@lru_cache(maxsize=1024)
def words(name: str) -> tuple[str, ...]:
    """The words of `start_lat`, `StartLat` and `startlat` alike."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", _without_unit(name))
    found: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+", spaced.casefold()):
        glued = None if word in COUNTER else _GLUED.fullmatch(word)
        found.extend(glued.groups() if glued else [word])
    return tuple(found)


def has(name: str, names: frozenset[str]) -> bool:
    """Whether a name is one of these, or has one as a word. A lone letter is no word."""
    return plain(name) in names or any(word in names and len(word) > 1 for word in words(name))


def matching(header: list[str], names: frozenset[str], among: Iterable[int]) -> list[int]:
    """The columns that have one of these names, or else those that have one as a word."""
    among = list(among)
    exact = [place for place in among if plain(header[place]) in names]
    return exact or [place for place in among if has(header[place], names)]


def is_cost(name: str) -> bool:
    return has(name, COST) or bool(re.search("dist(?!ri|in)|duration|entfernung", plain(name)))


def is_counter(name: str) -> bool:
    return not name or plain(name) in COUNTER


def is_total(label: str) -> bool:
    key = plain(label)
    if key.startswith("all"):  # not Allentown
        return words(label)[0] == "all"
    return bool(_TOTAL.fullmatch(key)) or "total" in words(label)


def is_total_flow(name: str) -> bool:
    """Of a column: `total`, `All modes` or `total_trips`, but not `total_revenue`."""
    return is_total(name) and (
        "total" not in words(name) or plain(name).endswith("total") or has(name, FLOW)
    )


def what_else(name: str) -> str | None:
    """What a column is, if its name shows that it holds no flows."""
    if is_counter(name):
        return "a row number"
    if plain(name) in FLOW:
        return None
    if has(name, CODE) or re.fullmatch(r".*code|(hs|sitc|naics)\d*", plain(name)):
        return "a code"
    if plain(name) in CATEGORY:
        return "a category"
    if words(name)[:1] in (("ln",), ("log",)):
        return "a logarithm"
    if has(name, COORDINATE):
        return "a coordinate"
    if is_cost(name) and not (has(name, FLOW) and has(name, _names("time"))):
        return "a cost"
    is_date = has(name, PERIOD) or plain(name).endswith(("date", "timestamp"))
    is_of_a_date = has(name, FLOW | {"per"}) or any(map(is_year, words(name)))  # as is `Year 2020`
    return "a date" if is_date and not is_of_a_date else None


def is_year(cell: str) -> bool:
    return re.fullmatch(r"(19|20)\d\d", cell) is not None


def ends_named(name: str) -> list[str]:
    """The ends of a link that a matrix's corner names, in order."""
    sides = {
        "origin": _names("origin origins from exporter"),
        "destination": _names("destination destinations dest to importer"),
    }
    named = [side for word in words(name) for side, names in sides.items() if word in names]
    return named if len(named) == len(words(name)) else []


def unit_of(name: str) -> str | None:
    if bracket := re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$", name):
        return UNITS.get(bracket[1].casefold(), bracket[1])
    if not (found := words(name)) or {"ln", "log"}.intersection(found):
        return None
    return UNITS.get(found[-1], "m" if found[-1] == "m" and len(found) > 1 else None)


def of_side(header: list[str], side: frozenset[str]) -> dict[int, tuple[str, ...]]:
    """The columns that name one end of a link, each with the other words of its name."""
    found = {}
    for place, name in enumerate(header):
        parts = words(name)
        at = next(
            (k for k, word in enumerate(parts) if word in ORIGIN or word in DESTINATION), None
        )
        if at is not None and parts[at] in side and parts not in (("w",), ("h",)):
            found[place] = parts[:at] + parts[at + 1 :]
    return found


def end_pairs(header: list[str]) -> list[tuple[int, int]]:
    """The likeliest pairs of origin and destination columns: plain names, then codes, and so on."""

    def rank(rest: tuple[str, ...]) -> int:
        known = [word for word in rest if word not in PLACE and not word.isdigit()]
        if all(word in CODE for word in known):
            return 0 if not rest else 1 if known else 2
        return 3 if all(word in CODE or word in NAME for word in known) else 4

    def family(origin: int, destination: int) -> int:
        ours, theirs = words(header[origin]), words(header[destination])
        found = (
            k for k, (o, d) in enumerate(ENDS) if o.intersection(ours) and d.intersection(theirs)
        )
        return next(found, len(ENDS))

    origins, destinations = (
        {
            place: rest
            for place, rest in of_side(header, side).items()
            if not (COORDINATE | PERIOD | COST | FLOW).intersection(rest)
        }
        for side in (ORIGIN, DESTINATION)
    )
    ranked: dict[tuple[int, ...], list[tuple[int, int]]] = {}
    for origin, first in origins.items():
        for destination, second in destinations.items():
            worst = max(rank(first), rank(second))
            if worst < 4 or first == second:
                key = worst == 4, family(origin, destination), worst, first != second
                ranked.setdefault(key, []).append((origin, destination))
    return ranked[min(ranked)] if ranked else []


def axes(header: list[str], among: Iterable[int]) -> tuple[list[int], list[int], bool]:
    """The columns named latitude and longitude, or else x and y, and whether it is the former."""
    among = list(among)

    def named(names: frozenset[str]) -> list[int]:
        ending = tuple(name for name in names if len(name) > 2)  # INTPTLAT
        return (
            [k for k in among if plain(header[k]) in names]
            or [k for k in among if names.intersection(words(header[k]))]
            or [k for k in among if plain(header[k]).endswith(ending)]
        )

    for names, on_globe in ((LATITUDE, LONGITUDE), True), ((X, Y), False):
        first, second = map(named, names)
        if first and second:
            return first, second, on_globe
    return [], [], False


def is_usual_header(cells: list[str]) -> bool:
    short = [cell for cell in cells[:200] if len(cell.split()) <= 4]
    return bool(end_pairs(short) or axes(short, range(len(short)))[0])
