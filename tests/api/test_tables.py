"""A table reads the same however it was saved, or says which cell is at fault."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skopt_async import Categorical, Optimizer, Real
from skopt_async._api.tables import files, table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPACE = {"Größe": (0, 2000), "kind": ["süß", None, np.sqrt]}
CLEAN = "Größe,kind,fun\n0.5,süß,-1.25\n1234.5,,1e-3\n2,sqrt,\n"
EXPECTED = [[0.5, "süß", -1.25], [1234.5, None, 0.001], [2, np.sqrt, None]]


def read(folder, content, space=SPACE):
    path = folder / "runs.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    history = Optimizer(space, warm_start=path).history
    return [[*x, None if np.isnan(y) else y] for x, y in zip(history.X, history.y, strict=True)]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.encode(name) for name in ("cp1252", "mac_roman", "cp850")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", ", ")),
        *(CLEAN.replace("\n", newline) for newline in ("\r\n", "\r", "\n\n", ",,\n,,,,\n")),
        CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        CLEAN.replace("1234.5", '"1,234.5"').replace("-1.", "\u22121.").replace("1e-3", "1D-03"),
        CLEAN.replace("Größe,kind,fun", "GRÖSSE , Kind,FUN"),
        CLEAN.replace("süß", "süß\0").replace("0.5", "\uff10.5").encode() + b"# \xff",
        CLEAN.replace("sqrt,", "<ufunc 'sqrt'>,#N/A").replace(",,", ",None,"),
        'Größe and kind against fun\n"May, 2nd"\n\n' + CLEAN + "# the end\n",
        "# " + CLEAN + CLEAN.partition("\n")[0],
        'sep=,\n,fun,kind,Größe\n0,"-1,25",süß,"0,5"\n1,"0,001",,"1 234,5"\n2,NA,sqrt,2',
        "# Größe kind fun\n  0.5  süß -1.25\n1234.5 None 1e-3\n2\tsqrt nan\n",
    ],
)
def test_any_dialect_reads_the_same(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;fun\n1.234;2\n", r"row 2, column 'a': '1.234' could be 1.234 or 1234"),
        ('a,fun\n1,2\n\n3,"1,500"\n', r"row 4, column 'fun': '1,500' could be 1500 or 1.5"),
        ('a,fun\n0.5,"0,5"\n1.000,2\n', "row 3.*could be"),
        ("a,fun\n0,5,2\n", "row 2: it has 3 cells"),
        ("a,fun\n1,2\n3", "row 3: it has 1 cells"),
        ("a,fun\n,2\n", "row 2, column 'a': '' is no value"),
        ("a,fun\n1,2\nTotal,2\n", "row 3, column 'a': 'Total' is not a number"),
        ("a,fun\n1,12%\n", "row 2, column 'fun'"),
        ("a,fun,status\n1,2,odd\n", "row 2, column 'status'"),
        ("a,fun,violation\n1,2,[1 ... 3]\n", "row 2, column 'violation': numpy left out"),
        ("a,fun,violation\n1,2,[1 2]\n2,2,3\n", "same length"),
        ("a,Fun,FUN\n1,2,3\n", "unclear which"),
        ("a,loss\n1,2\n", "no column 'fun'"),
        ("b,fun\n1,2\n", "no variable 'a'"),
        ("1,2\n3,4\n", "no header"),
        ("", "no header"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_an_error_names_the_file_the_row_and_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=rf"runs\.csv.*{message}"):
        read(tmp_path, content, {"a": (0, 9)})


def test_choices_that_print_alike_are_refused_or_warned_of(tmp_path):
    with pytest.raises(ValueError, match=r"row 2.*could be any of"):
        read(tmp_path, "k,fun\n1,2\n", {"k": Categorical(["1", 1])})
    with pytest.warns(UserWarning, match="'ADAM' was taken for the choice 'adam'"):
        read(tmp_path, "k,fun\nADAM,2\n", {"k": ["adam", "sgd"]})
    with pytest.warns(UserWarning, match="'adma' is none of the choices"):
        read(tmp_path, "k,fun\nadma,2\nsgd,3\nlion,1", {"k": ["adam", "sgd"]})
    with pytest.warns(UserWarning, match="no finished evaluation"):
        read(tmp_path, "k,fun\n", {"k": ["adam", "sgd"]})
    choices = [True, 0.1, (1, 2), 8]
    found = read(tmp_path, 'k,fun\nTRUE,1\n0.100000001,1\n"(1,2)",1\n8.0,1', {"k": choices})
    assert [repr(choice) for choice, _ in found] == list(map(repr, choices))


def test_other_columns_are_named_and_numbered_violations_are_read(tmp_path):
    text = "run,x0,depth,violation_1,violation_0,fun\n1,0.5,7,-1,2,3\n"
    (tmp_path / "runs.csv").write_text(text)
    with pytest.warns(UserWarning, match=r"columns \['depth'\] are not variables"):
        optimizer = Optimizer([(0, 1)], warm_start=tmp_path / "runs.csv")
    assert optimizer.history[0].violation.tolist() == [2, -1]


def test_a_rounding_past_a_bound_is_undone_but_no_more():
    space = {"a": (0, 0.1), "b": (0, 2 * np.pi), "c": Real(0, 1, step=0.05)}
    frame = pd.DataFrame({"a": [0.1, 0.100001], "c": 0.15, "fun": [2, 1]}, dtype=np.float32)
    result = Optimizer(space, warm_start=frame.assign(b=6.28319).set_index("c")).result()
    assert (result.fun, result.x) == (2, {"a": 0.1, "b": 2 * np.pi, "c": 0.15})


def test_the_limits_of_size(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 2)
    with pytest.raises(ValueError, match="more than 2 rows"):
        read(tmp_path, CLEAN)
    with pytest.raises(ValueError, match="more than 2 rows"):
        Optimizer([(0, 1)], warm_start=pd.DataFrame({0: [0] * 3, "fun": 1}))
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="100 MB"):
        Optimizer([(0, 1)], warm_start=tmp_path / "huge.csv")


@settings(max_examples=100)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 3),
    st.binary(max_size=4) | st.text(',;"\n\r #.1e[', max_size=4).map(str.encode),
)
def test_damage_gives_a_table_or_an_error_that_names_the_file(tmp_path_factory, at, cut, noise):
    data = CLEAN.encode()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            rows = read(tmp_path_factory.getbasetemp(), data[:at] + noise + data[at + cut :])
        except ValueError as error:
            assert "runs.csv" in str(error)
        else:
            assert at < len("Größe,kind,fun\n0.5,süß,-1.25\n".encode()) or rows[0] == EXPECTED[0]
