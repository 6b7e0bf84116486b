"""Residuals from two tables, as spreadsheets and simulators write them."""

import warnings

import pytest

from skopt_async._cli.study.observed import Mismatch, Observed

GAUGE = "day,flow\n1,1.5\n2,\n3,-2.25\n4,10\n"
OUTPUT = "day,flow\n1,2.5\n2,nan\n3,-0.25\n4,13\n"


def observe(cli, content=GAUGE, **keys):
    return Observed(cli.write("gauge.csv", content), {"column": "flow"} | keys)


@pytest.mark.parametrize(
    ("content", "column"),
    [
        (GAUGE.encode("utf-16"), "flow"),
        (GAUGE.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "Flow"),
        ("The flow at the gauge\n\n" + GAUGE.replace("\n1", "\n,m3/s\n1") + "Total,9.25\n", "flow"),
        (GAUGE.replace("\n1", "\n,-\n1").replace("2,\n", "2,#N/A\n\n"), "flow"),
        ("flow\n1.5\n\n-2.25\n10\n", "flow"),
        ('flow\n1,5\n""\n-2,25\n10\n', "flow"),
        ("flow data\nday flow\n1 1.5\n2 NA\n3 -2.25\n4 10\n", "flow"),
        (GAUGE, 2),
        ("# 2 columns\n1 1,5\n2 -\n3 -2,25\n4 10\n", 2),
        ("2024-05-01 12:00;1,5\r2024-05-02 12:00;\r2024-05-03 12:00;-2,25\rlast;10", 2),
    ],
)
def test_observations_read_the_same_and_a_gap_is_left_out(cli, content, column):
    observed = observe(cli, content, column=column, output_column="flow")
    assert observed.values.tolist() == [1.5, -2.25, 10]
    assert observed.read_residuals(OUTPUT, "out").tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("output", "column"),
    [
        (" 1.0e+00  2.5e+00 \n 2.0e+00  0.0e+00 \n 3.0e+00 -2.5e-01 \n 4.0e+00  1.3e+01 \n", 2),
        ("Run 7\nt q\n 1 0.25D+01\n 2 *****\n 3 -0.25+000\n 4 13.\nNormal end\nCPU = 3 s\n", 2),
        ("Model, flow at a gauge\n day flow\n1 2.5\n2 0\n3 -.25\n4 13\npeak = 13\nThe end", "flow"),
        (
            "Index\tflow\n-----\n0\t2.5\t\n1\t0\t\n\nIndex\tflow\n-----\n2\t-0.25\t\n3\t13\t\n",
            "flow",
        ),
    ],
)
def test_a_simulator_s_table_may_lack_a_header_or_be_in_a_log(cli, output, column):
    assert observe(cli, output_column=column).read_residuals(output, "out").tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("ours", "theirs", "misaligned"),
    [
        ("t 1 2 3", "T 0 1 2", "Row 2 .* for 1, but .* for 0 in out"),
        ("t 1 2 3", "t 1 2 30", "Row 4"),
        ("day 3 2 1", "step 1.0 2.0 3.0", "Row 2"),
        ("d 2024-05-01 2024-05-02 2024-05-03", "d 2023-05-01 2023-05-02 2023-05-03", "Row 2"),
        ("site a b c", "name A C B", "Row 3"),
        ("t 0.33 0.67 1", "t 0.3333 0.6667 0.1D+01", None),
        ("hour 1 2 3", "second 3600 7200 10800", None),
        ("d 2024-05-01 2024-05-02 2024-05-03", "d 1 2 3", None),
        ("d 1/5/24 2/5/24 3/5/24", "d 01.05.2024 02.05.2024 03.05.2024", None),
    ],
)
def test_rows_for_other_times_warn(cli, ours, theirs, misaligned):
    ours, theirs = ("{},flow\n{},1\n{},2\n{},3".format(*each.split()) for each in (ours, theirs))
    with pytest.warns(match=misaligned) if misaligned else warnings.catch_warnings(action="error"):
        assert observe(cli, ours).read_residuals(theirs, "out").tolist() == [0, 0, 0]


def test_several_columns_follow_one_another(cli):
    observed = observe(cli, "a,b\n1,\n2,20\n", column=["a", "b"])
    assert observed.values.tolist() == [1, 2, 20]
    assert observed.read_residuals("b a\n0 2\n23 4\n", "out").tolist() == [1, 2, 3]
    assert observed.told_residuals([2, 0, 4, 23]).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (OUTPUT + "5,1\n", r"out has 5 rows, but work.gauge.csv has 4"),
        (OUTPUT.removesuffix("4,13\n"), r"out has 3 rows, but work.gauge.csv has 4"),
        ("1 2\n", r"names any of the columns \['flow'\].*output_column"),
    ],
)
def test_tables_that_differ_are_an_error(cli, output, message):
    with pytest.raises(Mismatch, match=message):
        observe(cli).read_residuals(output, "out")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GAUGE.replace("1.5", "about 1.5"), "row 2: 'about 1.5' is not a number"),
        (GAUGE.replace("1.5", "inf"), "row 2 is infinite"),
        ("day;flow\n1;1.234\n", "could be 1.234 or 1234"),
        ("day,flow\n1,\n", "has no numbers"),
    ],
)
def test_bad_observations_are_refused(cli, content, message):
    with pytest.raises(ValueError, match=message):
        observe(cli, content)
