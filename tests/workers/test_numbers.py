import io
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skopt_async._command.numbers import Pattern, last_field, last_number
from skopt_async._command.text import OVERLAP, WINDOW, read_backwards


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D+03", 1500),
        ("-2.5d-1", -0.25),
        ("1Q2", 100),
        ("0.1234-105", 0.1234e-105),
        ("-.5+101", -0.5e101),
        ("0.15E 03", 150),
        ("1.0E+00-2.0E+00", -2),
        ("1.234-105.25", -105.25),
        (".5", 0.5),
        ("+5.", 5),
        ("5.e-3", 0.005),
        ("The cost is 3.5.", 3.5),
        ("solving...5", 5),
        ("\u22123.5e\u22122", -0.035),
        ("COST0.25E+01", 2.5),
        ("cost-3.5", -3.5),
        ("energy-76.02 Hartree", -76.02),
        ("结果3.5", 3.5),
        ("5eV", 5),
        ("12.5%", 12.5),
        ("9.81 m/s^2", 9.81),
        ("9.81 m/s2", 9.81),
        ("9.81m/s²", 9.81),
        ("4.5 m**2", 4.5),
        ("4.5 kg m-3", 4.5),
        ("4.5 s^-1", 4.5),
        ("4.5 (m/s)^2", 4.5),
        ("4.5 1/s", 4.5),
        ("4.5 [1/s]", 4.5),
        ("4.5 t CO2", 4.5),
        ("4.5 nanometres, for your information", 4.5),
        ('{"x": [1, 2], "cost": 4.5}', 4.5),
        ("1.5,2.5", 2.5),
        ("10,0.5", 0.5),
        ("0.5,3", 3),
        ("1,2,3", 3),
        ("nan\n4.5", 4.5),
        ("*** cost = 4.5 ***", 4.5),
        ("4.5\n*** Finished ***\n" + "*" * 60, 4.5),
        ("4.5\nsolver v2.1 ended 2024-01-05T12:30:45 at 0x7f3a", 4.5),
        ("4.5\n-----\ndone", 4.5),
        ("4.5\n=== Done ===\n=====", 4.5),
        ("cost =\n  4.5", 4.5),
        ("4.5\nNotes:\n  converged", 4.5),
        ('{"note": null, "cost": 4.5}', 4.5),
        ("Infinity", math.inf),
        ("-inf", -math.inf),
        ("1.#INF00", math.inf),
        ("1e999", math.inf),
    ],
)
def test_numbers_are_read_as_programs_print_them(text, value):
    assert last_field(f"step 7\n{text}\n") == value


@given(st.floats(allow_nan=False), st.sampled_from(["{!r}", "f = {:.17E} kg", "({:+.17g})"]))
def test_any_float_is_read_exactly(value, form):
    assert last_number("1 2\n" + form.format(value)) == value


@pytest.mark.parametrize(
    "text",
    [
        "cost =",
        "cost=  \nDone",
        "cost: ",
        "cost = None",
        "7,,ok",
        "7,0.5,",
        "<f></f>",
        "meas v=5 failed!",
        "Solver aborted",
        "f: \nDone",
        "drag:\nDone",
        "Loss:\nDone",
        "drag none",
        "cost: infeasible",
        "Total cost = kg",
        "<cost/>",
    ],
)
def test_an_earlier_number_never_stands_in_for_an_empty_field(text):
    with pytest.raises(ValueError, match="last field is empty"):
        last_field(f"step 7\n{text}\n")


NAMES = """ngspice-39 gcc-12.2.0 OpenFOAM-v2312 OpenFOAM-11 node-07 x86_64 UTF-8 SHA-256 job#12
    lib.so.6 out.001 runs/00012/out-3.dat solver-2.1rc1 tool@1.2 a_2.1 python3.11.7
    3f2a9c1 64-bit 3D
    123e4567-e89b-12d3-a456-426614174000 log-2024-01-06.txt v2.1-3""".split()  # noqa: SIM905
PHRASES = ["gmsh-4.11 done", "python3.11 finished", "made by gmsh-4.11", "Version: 2.1", "at 9:30"]
DATES = """2024-01-06|2024/1/6|06.01.2024|1/6/2024|01/06/24|6-Jan-24|6 January 2024|Jan 6, 2024
|09:30|12:30:45|3:05 PM|2024-01-06T12:30:45.5+01:00|2024-01-06 12:30Z|20240106T123045|2024-01
|Jan 2024|Sat Jan  6 12:30:45 UTC 2024|Sat, 06 Jan 2024 12:30:45 +0100"""


@pytest.mark.parametrize("other", NAMES + PHRASES + DATES.replace("\n", "").split("|"))
def test_names_versions_dates_and_times_are_passed_over(other):
    for separator in ("\n", " ", ",", ", ", ";", "\t"):
        for value in (1234.5, -7):
            assert last_field(f"3\n{value}{separator}{other}\n") == value
        assert last_field(f"3\n{other}{separator}1234.5\n") == 1234.5


@pytest.mark.parametrize("text", ["gmsh-4.11", "2024-01-06 12:30:45,123"])
def test_a_number_that_may_or_may_not_be_the_value_is_refused(text):
    with pytest.raises(ValueError, match="may be the value"):
        last_field(f"1.5\n{text}\n")


NO_VALUES = r"""N/A|n/a|#N/A|n.a.|null|NULL|None|none|nil|<nil>|(null)|undefined|missing|unknown|NaT
|#DIV/0!|#VALUE!|--|?|""|\N|not available|failed|"N/A"|[]|Indeterminate"""


@pytest.mark.parametrize("missing", NO_VALUES.replace("\n", "").split("|"))
def test_an_earlier_number_never_stands_in_for_a_missing_value(missing):
    forms = ["f = %s", "f: %s\nDone", '{"n": 7, "f": %s, "ok": true}', "7,%s,ok", "7\t%s", "%s"]
    for form in [*forms, "<f>%s</f>", "f is %s", "cost %s", "Objective   %s"]:
        with pytest.raises(ValueError, match="last field is empty"):
            last_field(f"f = 1.5\n{form % missing}\n")
    with pytest.raises(ValueError, match="last field is empty"):
        Pattern("parse", r"f = ([\d.]+) kg").last_number(f"f = 1.5 kg\nf = {missing}\n")


@pytest.mark.parametrize(
    "text",
    [
        "Warnings: none",
        "None of them is active",
        "log: /dev/null",
        "-",
        "Flags: -v",
        "|---|---|",
        "INFO: nothing to do",
        "constraints violated: none",
        "Active bounds   none",
        "error: none",
        "files:\nmesh.dat",
        "summary:\n  converged",
        "loss: hinge",
        "Energy: converged",
    ],
)
def test_other_words_after_the_value_are_no_missing_value(text):
    assert last_field(f"f = 4.5;\n{text}\n") == 4.5


FAILURES = ["NaN", "-nan", "nan(ind)", "NaNQ", "-1.#IND", "1.#QNAN", "NA", "NaN32", "NA_real_"]


@pytest.mark.parametrize("read", [last_number, Pattern("parse", r"f = *(-?[\d.]+)").last_number])
def test_an_earlier_number_never_stands_in_for_a_failure(read):
    for text in FAILURES:
        assert math.isnan(read(f"f = 1.5\nf = {text} kg\n"))
    for text in ("**", "********", "******** kg"):
        with pytest.raises(ValueError, match="overflowed"):
            read(f"f = 1.5\nf = {text}\n")


@pytest.mark.parametrize("text", ["*****", "*****  1.5  *****", "***** cost = *****"])
def test_overflow_is_not_taken_for_a_heading(text):
    with pytest.raises(ValueError, match="overflowed"):
        last_number(f"1.5\n{text}\n")


@pytest.mark.parametrize(
    "text", ["3,14", "-0,5 kg", "1,5E-03", ",5", "1.234,56", "1,234.5", "1,234,567", "1\u00a0234,5"]
)
def test_a_decimal_comma_is_named(text):
    with pytest.raises(ValueError, match="decimal comma"):
        last_number(f"1.5\ncost = {text}\n")


@pytest.mark.parametrize("text", ["1.234.567", "1.500100.250", "1'234.5", "1.5 x 10^-3", "2.5-"])
def test_what_could_be_misread_is_refused(text):
    with pytest.raises(ValueError, match="not a plain number"):
        last_number(f"1.5\n{text}")


def test_a_pattern_takes_its_last_match_and_never_half_a_number():
    digits = Pattern("parse", r"(?:cost|[(]c[)]) = (?P<value>[\d.]+)")
    assert digits.last_number("cost = 1\n(c) = 2.5, in 7 s") == 2.5
    assert digits.last_number("cost = 2.5,7") == 2.5
    assert digits.last_number("price = 1") is None
    with pytest.raises(ValueError, match=r"out of the number '1\.5D\+03'"):
        digits.last_number("cost = 1.5D+03")
    with pytest.raises(ValueError, match="decimal comma"):
        digits.last_number("cost = 3,14")
    assert Pattern("parse", r"^(\d+),").last_number("1,5\n3,14") == 3
    with pytest.raises(ValueError, match="not a number"):
        Pattern("parse", r"= (\S+)").last_number("a = 1\na = failed")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_number_is_never_cut_where_windows_meet(encoding):
    width = len("..".encode(encoding)) - len(".".encode(encoding))
    for seam in (WINDOW, WINDOW - OVERLAP, WINDOW - OVERLAP // 8 * width):
        text = " " * WINDOW + "1 -123456.5" + " " * (seam // width - 4)
        windows = read_backwards(io.BytesIO(text.encode(encoding)))
        starts_and_texts = ((starts, each.rstrip()) for each, starts in windows)
        found = (Pattern("parse", r"(\S+)").last_number(t, s) for s, t in starts_and_texts)
        assert next(value for value in found if value is not None) == -123456.5
