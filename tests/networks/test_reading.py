import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subot.networks.output import write_matrix
from subot.networks.reading.flows import read_flows
from subot.networks.reading.inputs import read_network
from subot.networks.reading.nodes import read_distances, read_strengths
from subot.networks.reading.sheet import Reading

NODES = ["007", "NA", "Zürich"]
FLOWS = pd.DataFrame([[0, 1234.5, 2], [30, 0, 12000], [5.25, 6, 0]], NODES, NODES, dtype=float)
EDGES = (
    FLOWS.stack()
    .rename_axis(["origin", "destination"])
    .rename("flow")
    .reset_index()
    .query("flow > 0")
)
CLEAN = EDGES.to_csv(index=False)


def flows_in(tmp_path, content, columns=None, **options):
    path, reading = tmp_path / "flows.txt", Reading(**options)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_flows(path, columns, None, reading)[0], reading.notes


def assert_clean(flows):
    assert list(flows.index) == list(flows.columns) == NODES
    np.testing.assert_array_equal(flows, FLOWS)


TEXTS = {
    "clean": CLEAN,
    "matrix": FLOWS.to_csv(),
    "matrix from R": FLOWS.to_csv(index_label=False, sep="\t"),
    "matrix with blanks": FLOWS.replace(0, np.nan).iloc[::-1].to_csv(index_label="from / to"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "tabs": EDGES.to_csv(index=False, sep="\t"),
    "aligned": EDGES.to_string(index=False),
    "decimal commas": EDGES.to_csv(index=False, sep=";", decimal=","),
    "thousands": EDGES.to_csv(index=False, float_format="{:,}".format),
    "thousands points": EDGES.to_csv(index=False, sep=";", decimal=",").replace("1234", "1.234"),
    "CRLF and blank rows": CLEAN.replace("\n", "\r\n,,\r\n\r\n"),
    "stray spaces": CLEAN.replace(",", " , "),
    "other names": CLEAN.replace("origin,destination,flow", "FROM,To,Trips (2020)"),
    "title": "Flows, in tonnes\n\n" + CLEAN,
    "padded title over a matrix": "Flows,,,\n" + FLOWS.to_csv(),
    "index column": EDGES.to_csv(),
    "footer": CLEAN + "Source: a survey\n",
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_as_people_have_it(form, tmp_path):
    assert_clean(flows_in(tmp_path, TEXTS[form])[0])


@pytest.mark.parametrize("frame", [EDGES, FLOWS])
@pytest.mark.parametrize(
    ("suffix", "write"), [("parquet", pd.DataFrame.to_parquet), ("xlsx", pd.DataFrame.to_excel)]
)
def test_binary_formats(frame, suffix, write, tmp_path):
    write(frame, path := tmp_path / f"flows.{suffix}")
    assert_clean(read_flows(path, None, None, Reading())[0])
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="damaged"):
        read_flows(path, None, None, Reading())


def test_repeats_are_summed_with_a_note_and_na_is_unobserved(tmp_path):
    flows, notes = flows_in(tmp_path, "a,b,c,d\nx,y,1,9\nx,y,2,9\ny,x,NA,9\n", ["a", "b", "c"])
    np.testing.assert_array_equal(flows, [[0, 3], [np.nan, 0]])
    assert "1 repeated pair" in notes[0]


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.234), (",", 1234)])
def test_the_decimal_option_settles_a_doubt(decimal, value, tmp_path):
    assert flows_in(tmp_path, "from;to;n\na;b;1.234\n", decimal=decimal)[0].iloc[0, 0] == value


def test_a_decimal_comma_elsewhere_makes_points_thousands(tmp_path):
    assert flows_in(tmp_path, 'from,to,n,km\na,b,1.234,"7,5"\n')[0].iloc[0, 0] == 1234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        ("origin,destination,flow\n", "no rows"),
        ("from;to;n\na;b;1.234\n", "'1.234' could be a decimal or thousands.*--decimal"),
        ("from;to;n\na;b;1.5\nb;a;2,5\n", "'2,5' has a decimal comma"),
        ("from,to,n\na,b,12 t\n", "'12 t' is not a number"),
        ("from,to,n\na,b,-1\n", "not negative"),
        ("from,to,n\na,b,1\nb,a,2\nb,b,1,5\n", "'b,b,1,5' has 4 fields"),
        ("from,to,n\n,b,1\n", "no label"),
        ("from,to,flow,count\na,b,1,2\n", "'flow', 'count'.*--columns"),
        ("p,q,r\na,b,1\n", "--columns"),
        ("1 2 3\n4 5 6\n", "no header"),
        (",a,a\nx,1,2\n", "'a' twice"),
        (CLEAN.encode() + b"\xff,NA,1\n", "stray byte on line 8"),
        ("from,to,n\n" + "".join(f"a{k},b{k},1\n" for k in range(6001)), "limit"),
    ],
    ids=range(14),
)
def test_what_cannot_be_read_is_named_in_one_line(content, message, tmp_path):
    with pytest.raises(ValueError, match=f"flows.txt.*{message}") as error:
        flows_in(tmp_path, content)
    assert "\n" not in str(error.value)


def test_costs_are_matched_by_label_and_a_missing_pair_is_named(tmp_path):
    flows, costs = tmp_path / "flows.csv", tmp_path / "costs.csv"
    flows.write_text(CLEAN, encoding="utf-8")
    (FLOWS + 1).iloc[::-1, ::-1].assign(spare=1).to_csv(costs)
    np.testing.assert_array_equal(
        read_network(flows, costs, None, None, None, False, Reading())[1], FLOWS + 1
    )
    EDGES.rename(columns={"flow": "km"}).to_csv(costs)
    assert np.isinf(np.diag(read_network(flows, costs, None, None, None, True, Reading())[1])).all()
    EDGES[1:].to_csv(costs)
    with pytest.raises(ValueError, match="no cost from '007' to 'NA'"):
        read_network(flows, costs, None, None, None, True, Reading())


def test_plain_arrays_are_never_matched_to_labels_by_position(tmp_path):
    np.save(array := tmp_path / "array.npy", FLOWS.to_numpy())
    np.testing.assert_array_equal(
        read_network(array, array, None, None, None, False, Reading())[1], FLOWS
    )
    (flows := tmp_path / "flows.csv").write_text(CLEAN, encoding="utf-8")
    with pytest.raises(ValueError, match="no costs for '007'"):
        read_network(flows, array, None, None, None, False, Reading())


@pytest.mark.parametrize(("header", "distance"), [("Lat,Lon", 6371 * np.pi / 2), ("x,y", 90)])
def test_coordinates(header, distance, tmp_path):
    (path := tmp_path / "places.csv").write_text(
        f"town,code,{header}\nA,a,0,0\nC,c,?,x\nB,b,0,90\n"
    )
    assert read_distances(path, pd.Index(["a"]), pd.Index(["b"]), Reading()).iloc[
        0, 0
    ] == pytest.approx(distance)
    with pytest.raises(ValueError, match="no coordinates for 'z'"):
        read_distances(path, pd.Index(["a"]), pd.Index(["z"]), Reading())


@pytest.mark.parametrize(
    "text", ["id,tonnes\nb,2\na,1\n", "a,1\nb,2\n", ",0\na,1\nb,2\n", "supply,id\n1,a\n2,b\n"]
)
def test_strengths(text, tmp_path):
    (path := tmp_path / "rows.csv").write_text(text)
    assert read_strengths(path, Reading()).to_dict() == {"a": 1, "b": 2}


@given(
    st.lists(st.text("=+-@'$\",7é", min_size=1, max_size=4), min_size=2, max_size=4, unique=True)
)
def test_written_matrices_read_back_with_their_labels(tmp_path_factory, labels):
    frame = pd.DataFrame(np.eye(len(labels)) + 0.5, labels, labels)
    write_matrix(
        path := tmp_path_factory.mktemp("matrix") / "expected.csv", frame.to_numpy(), frame
    )
    np.testing.assert_array_equal(
        read_flows(path, None, None, Reading())[0].loc[labels, labels], frame
    )
