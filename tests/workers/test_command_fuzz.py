"""Any bytes, as output or as a template, give the right result or a clear error, and soon."""

import contextlib
import io
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skopt_async._command.numbers import Pattern, last_field
from skopt_async._command.template import Fields, Template
from skopt_async._command.text import read_backwards

PIECES = [
    *"0 7 12 2024 . , : ; = - + e D * ** ^ ( ) / # @ ' \" < > _ { } ! % a f v T Jan nan".split(),  # noqa: SIM905
    *["1.#", "0x", "null", "N/A", "{k}", "{k:", "{*}", "{é}", " ", "\t", "\n", "\r", "\0", "\x1b["],
    *["\u2212", "\u0663", "\u00b2", "\ufeff", "é", "f = ", '<?xml encoding="', "# coding: "],
    *["utf-16", "utf-7", "hex", "idna", "cp932", "errors:", "version "],
]
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
TEXTS = st.lists(st.sampled_from(PIECES), max_size=25).map("".join)
BYTES = st.lists(
    st.binary(max_size=8) | st.builds(str.encode, TEXTS, ENCODINGS, st.just("replace")), max_size=3
).map(b"".join)
READERS = [last_field, Pattern("parse", r"f = (-?[\d.]+(?:e[-+]\d+)?)").last_number]
many = settings(max_examples=150)


def read(data, reader):
    values = (reader(*window) for window in read_backwards(io.BytesIO(data)))
    return next((value for value in values if value is not None), None)


@pytest.fixture(scope="module")
def fill(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / "template"

    def fill(data, x):
        path.write_bytes(data)
        fields = Fields(x, 0)
        filled = Template("the template", path).filled(fields)
        fields.warn_of_unfilled()
        return filled

    return fill


@many
@given(BYTES, st.sampled_from(READERS))
def test_any_output_gives_a_number_or_a_clear_error(data, reader):
    try:
        assert isinstance(read(data, reader), float | None)
    except ValueError as error:
        if "parse" not in str(error):  # Each of our messages names it.
            raise


@many
@given(TEXTS, st.floats(), ENCODINGS, st.sampled_from(READERS))
def test_the_last_line_decides_whatever_came_before(before, value, encoding, reader):
    data = f"output\n{before}\nf = {value}\nngspice-39 done\n".replace("\0", "")
    found = read(data.encode(encoding, "replace"), reader)
    assert found == value or (math.isnan(found) and math.isnan(value))


@pytest.mark.filterwarnings("ignore:Command left")
@many
@given(BYTES, st.sampled_from([1.5, 10**30, math.nan, "é", "\u9577"]))
def test_any_template_is_filled_or_gives_a_clear_error(fill, data, value):
    try:
        assert fill(data, {"k": value, "é": 1}) == data or b"{" in data
    except TypeError as error:
        if not str(error).startswith("Command cannot write"):
            raise


@pytest.mark.filterwarnings("ignore:Command left")
@many
@given(st.binary().filter(lambda data: min(data, default=32) >= 32 and b"{" not in data))
def test_only_the_fields_of_a_template_change(fill, data):
    assert fill(b"a" + data + b"\n{k}" + data, {"k": 1.5}) == b"a" + data + b"\n1.5" + data


@pytest.mark.filterwarnings("ignore:Command left")
@pytest.mark.parametrize("run", [" ", "1", "*", "1,", "a1", "-", ":", "{", "<a", "\n", "a-1."])
def test_a_long_run_of_one_thing_does_not_hang(fill, run):
    """A search that starts again at each character would take many minutes here."""
    for start in ("1 f = ", "{k:"):
        data = f"{start}{run * (100_000 // len(run))}x!".encode()
        for reader in READERS:
            with contextlib.suppress(ValueError):
                read(data, reader)
        fill(data, {"k": 1.5})


def test_a_missing_value_is_seen_however_far_back_the_last_number_is():
    for reader in READERS:
        with pytest.raises(ValueError, match="last field is empty"):
            read(b"f = 1.5\n" + b"x" * 2**20 + b"\nf = N/A\n", reader)


def test_a_huge_width_is_refused(fill):
    with pytest.raises(TypeError, match="limit"):
        fill(b"{k:99999999999}", {"k": 1.5})
