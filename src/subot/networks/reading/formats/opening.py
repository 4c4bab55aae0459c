"""Opens a file of any format, which its first bytes tell, and picks its table."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import PurePath

import numpy as np

from subot.model.inputs import listed
from subot.networks.reading.columns import plain
from subot.networks.reading.formats import frames, packing
from subot.networks.reading.formats.encoding import as_utf8
from subot.networks.reading.formats.text import read_text
from subot.networks.reading.request import Source
from subot.networks.reading.sheet import Sheet

Table = Sheet | np.ndarray  # an array has no labels
Tables = dict[str, Callable[[], Table]]

AS_ZONES = "Export its zones as GeoJSON"
AS_TABLE = "Export its table as CSV"
UNPACK = "Unpack it first"
OTHER_FORMATS = {
    rb"\0\0\x27\x0a": ("a shapefile", AS_ZONES),
    rb"SQLite format 3": ("a GeoPackage or SQLite database", f"{AS_ZONES}, or its table as CSV"),
    rb"\x89HDF": ("an OMX or other HDF5 file", AS_TABLE),
    rb"(?s).{0,999}<(NUMBER OF (ZONES|NODES)|END OF METADATA)>": ("a TNTP file", AS_TABLE),
    rb"(?s).{0,999}<graphml": ("GraphML", AS_TABLE),
    rb"(?s).{0,999}<gexf": ("GEXF", AS_TABLE),
    rb"(?s).{0,999}<kml": ("KML", AS_ZONES),
    rb"(?i)\s*<(!doctype html|html|table)": ("a web page", AS_TABLE),
    rb"(\xef\xbb\xbf)?\s*<\?xml": ("XML", AS_TABLE),
    rb"(?i)\*(vertices|network)\s": ("a Pajek file", AS_TABLE),
    rb"(Creator .*\s+)?graph\s*\[": ("GML", AS_TABLE),
    rb"%%MatrixMarket": ("a Matrix Market file", AS_TABLE),
    rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01": ("a Stata file", AS_TABLE),
    rb"\$FL[23]@": ("an SPSS file", AS_TABLE),
    rb"\0{12}\xc2\xea\x81": ("a SAS file", AS_TABLE),
    rb"MATLAB \d": ("a MATLAB file", AS_TABLE),
    rb"ARROW1|FEA1\0": ("a Feather file", "Save it as Parquet"),
    rb"(?s)[\x03\x30\x83].[\x01-\x0c][\x01-\x1f]": ("a dBase table of a shapefile", AS_TABLE),
    rb"\x80[\x02-\x05]": ("a Python pickle", AS_TABLE),
    rb"%PDF-": ("a PDF", AS_TABLE),
    rb"7z\xbc\xaf": ("a 7-Zip archive", UNPACK),
    rb"Rar!\x1a": ("a RAR archive", UNPACK),
    rb"\x28\xb5\x2f\xfd": ("packed with Zstandard", UNPACK),
    rb"(?s).{257}ustar[\0 ]": ("a tar archive", UNPACK),
}


def open_table(source: Source, fits: Callable[[Table], bool]) -> Table:
    """The file's only table, the one named by --sheet, or as its role, or the one that `fits`."""
    tables = _tables(packing.bytes_of(source), source)
    if (wanted := source.given("sheet")) is not None:
        names = [name for name in tables if name == wanted] or [
            name for name in tables if name.strip().casefold() == wanted.strip().casefold()
        ]
        if len(names) != 1:
            held = f"It has {listed(tables, 20)}" if any(tables) else "It is a single table"
            raise ValueError(f"{source} has no sheet {wanted!r}. {held}")
        name, table = names[0], tables[names[0]]()
    elif len(tables) == 1:
        ((name, load),) = tables.items()
        table = load()
    else:
        name, table = _the_one_that_fits(tables, source, fits)
    source.sheet = name or None
    for remark in table.remarks if isinstance(table, Sheet) else ():
        source.note(remark)
    return table


def _the_one_that_fits(
    tables: Tables, source: Source, fits: Callable[[Table], bool]
) -> tuple[str, Table]:
    names, faults, chosen = [], [], None
    role = source.role.removesuffix("s")
    namesakes = [name for name in tables if plain(name).removesuffix("s") == role]
    for name in namesakes or tables:
        try:
            if fits(table := tables[name]()):
                names.append(name)
                chosen = table
        except ValueError as fault:
            faults.append(f" In {name!r}: {fault}")
    if chosen is None or len(names) > 1:
        choice = source.flag("sheet", next(iter(names or tables), "NAME"))
        if not names:
            raise ValueError(
                f"{source} has no table of the {source.role} among {listed(tables)}. If one is,"
                f" name it, as in {choice}.{''.join(faults[:1])}"
            )
        nested = ", some of them nested in R lists" * any("$" in name for name in names)
        raise ValueError(
            f"{source} has {len(names)} tables that could be the {source.role}{nested}:"
            f" {listed(names, 12)}. Pick one, as in {choice}"
        )
    source.note(f"passed over {listed(name for name in tables if name != names[0])}")
    return names[0], chosen


def _tables(data: bytes, source: Source, in_archive: bool = False) -> Tables:
    """By name, which is empty where the format holds just one. Each is parsed on demand."""
    data = packing.unpacked(data, source)
    if data.startswith(b"\x93NUMPY"):
        return {"": partial(frames.read_npy, data, source)}
    if data.startswith(b"PAR1"):
        return {"": partial(frames.read_parquet, data, source)}
    if re.match(rb"RD[XA][23]\r?\n|X\n\0\0\0|A\r?\n[23]\r?\n\d{6}", data):
        from subot.networks.reading.formats.r import objects_of

        return objects_of(data, source)
    is_zip = data.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    if is_zip and not _is_workbook(data, source):
        if in_archive:
            raise ValueError(f"{source} has an archive inside an archive. {UNPACK}")
        return _members(data, source)
    if is_zip or data.startswith(b"\xd0\xcf\x11\xe0"):
        from subot.networks.reading.formats.workbook import sheets_of

        return dict(sheets_of(data, source))
    for start, (kind, mend) in OTHER_FORMATS.items():
        if re.match(start, data[:2000]):
            raise ValueError(f"{source} is {kind}, which subot does not read. {mend}")
    text, remarks = as_utf8(data, source)
    if re.match(rb'\s*(\{\s*["}]|\[\s*[\[{\]])', text):
        return dict(frames.json_tables(text, source))
    return {"": partial(read_text, text, source, remarks)}


def _is_workbook(data: bytes, source: Source) -> bool:
    names = packing.open_archive(data, source).namelist()
    return not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.isdisjoint(names)


def _members(data: bytes, source: Source) -> Tables:
    archive = packing.open_archive(data, source)
    names = [
        name
        for name in archive.namelist()
        if not name.endswith("/") and not re.search(r"(^|/)(\.[^./]|__MACOSX)", name)
    ]
    if any(name.lower().endswith(".shp") for name in names):
        raise ValueError(f"{source} holds a shapefile, which subot does not read. {AS_ZONES}")
    tables: Tables = {}
    for name in names:
        if PurePath(name).suffix.lower() in (".xlsx", ".xls", ".ods", ".rda", ".rdata"):
            inner = _tables(packing.member_of(archive, name, source), source, in_archive=True)
            tables |= {f"{name}/{key}" if len(inner) > 1 else name: inner[key] for key in inner}
        else:
            tables[name] = partial(_member, partial(packing.member_of, archive, name), source)
    if not tables:
        raise ValueError(f"{source} is an empty archive")
    return tables


def _member(read: Callable[[Source], bytes], source: Source) -> Table:
    load, *others = _tables(read(source), source, in_archive=True).values()
    if others:
        raise ValueError(f"{source} has a file with several tables in it. {UNPACK}")
    return load()
