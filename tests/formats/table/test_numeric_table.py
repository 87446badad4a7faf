import numpy as np
import pytest

from p300dl import P300Error
from p300dl.core.text.table_head import peek, read_head
from p300dl.events.clock import measure_rate
from p300dl.formats.series.clock import find_breaks
from p300dl.formats.table import numeric_table
from p300dl.formats.table.numeric_table import read_columns


@pytest.fixture
def table(tmp_path):
    def columns(content, numbers=(0, 1, 2), **chosen):
        path = tmp_path / "table.csv"
        path.write_text(content, encoding="utf-8")
        return read_columns(read_head(path), numbers=numbers, **chosen)

    return columns


def values(columns):
    return np.column_stack(list(columns.numbers.values())).tolist()


@pytest.mark.parametrize("seed", range(25))
def test_any_way_of_saving_gives_the_same_numbers(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(numeric_table, "_BLOCK_CHARACTERS", 500)
    random = np.random.default_rng(seed)
    numbers = random.normal(0, 10.0 ** random.integers(-5, 5), (random.integers(1, 40), random.integers(3, 9)))
    delimiter, decimal, end = (str(random.choice(list(marks))) for marks in (",;\t|", ".,", ("\n", "\r\n", "\r")))
    quote = '"' if delimiter == decimal or random.random() < 0.3 else ""
    rows = [[f"{quote}{value:.12g}{quote}".replace(".", decimal) for value in row] for row in numbers]
    names = [f"µ{column}" for column in range(numbers.shape[1])] * int(random.integers(2))
    lines = ["My data"] * random.integers(2) + [delimiter.join(row) for row in (names, *rows)]
    path = tmp_path / "table.csv"
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    path.write_bytes((end * random.integers(1, 3)).join(lines).encode(encoding))
    head = read_head(path)
    assert list(head.names) == names
    np.testing.assert_allclose(values(read_columns(head, numbers=range(head.width))), numbers, rtol=1e-10)


def test_short_rows_are_filled_and_text_is_kept_by_row(table):
    columns = table("t,a,b,event\n0.0,1.5\n\n0.1,2.5,3.5,7:8\n", text=[3])
    np.testing.assert_array_equal(values(columns), [[0, 1.5, np.nan], [0.1, 2.5, 3.5]])
    assert np.isnan(columns.cells[3][0])
    assert (columns.cells[3][1], columns.line.tolist()) == ("7:8", [2, 4])


def test_a_repeated_header_and_a_footer_are_reported(table, caplog):
    assert values(table("t,a,b\n0.5,1,2\nt,a,b\n1.5,3,4\nEnd of file\n")) == [[0.5, 1, 2], [1.5, 3, 4]]
    assert "lines 3, 5" in caplog.text


@pytest.mark.parametrize("text", ['t,a,b\n"1,234.5",2.5,3.5', "t;a;b\n1.234,5;2,5;3,5", "t;a;b\n1 234,5;2,5;3,5"])
def test_thousands_are_read_where_a_decimal_mark_follows(table, text):
    assert values(table(text)) == [[1234.5, 2.5, 3.5]]


def test_the_other_decimal_mark_is_read_where_it_cannot_group_thousands(table):
    assert values(table("t;a;b\n1486223115.483;2,515;3,5")) == [[1486223115.483, 2.515, 3.5]]


def test_row_numbers_before_the_time_are_dropped(table):
    assert values(table(",time,a,b\n0,0.5,1,2\n1,0.6,3,4\n")) == [[0.5, 1, 2], [0.6, 3, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;a;b\n0,5;1,5;2,5\n0,6;1.234;2,5\n", "line 3, column 2: '1.234' is ambiguous"),
        ("t;a;b\n1.486.223.115.483;-44.922;27.832\n", "line 2, column 1: .* thousands separators"),
        ("t,a,b,c\nabout 0,1.5,2.5,ok\n" + "0.5,1.5,2.5,ok\n" * 9, "line 2, column 1: 'about 0' is not a number"),
        ("t;a;b\n0,5;01. Mai;2,5\n", "line 2, column 2: '01. Mai' is not a number"),
        ("t,a,b\n" + "0.5,1,2\n" * 300 + "0.5,1,2,3\n", "line 302, has more than the table's 3 cells"),
        ("t,a,b\n" + "0.5,1,2\n" * 300 + "0.5,1,2" * 9, "line 302, has more than the table's 3 cells"),
        ("t,a,b\n" + "0.5,1,2\n" * 300 + "0.5,1\0\0,2\n", "NUL bytes"),
        ("t,a,b\n0.5,1,2" + "\n" * 10**6, "hardly anything but empty lines"),
        ("1.5," * 5000 + "\n", "2 to 4096 columns"),
        ("Fz" + ",1.5" * 10**6 + "\nCz" + ",1.5" * 10**6, "line 1, is too long to read"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_soundly_is_refused_with_its_place(table, text, message):
    with pytest.raises(P300Error, match=message):
        table(text)


@pytest.mark.parametrize("content", [b"", b"Some notes\n", bytes(range(128, 256)) * 2000], ids=len)
def test_a_look_at_what_is_no_table_gives_nothing(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    assert peek(tmp_path / "a.csv") is None


@pytest.mark.parametrize(("sfreq", "digits"), [(256, 3), (256, 2), (250, 3), (512, 3), (1000, 3), (128, 6), (21.25, 6)])
def test_the_rate_survives_rounding_and_a_gap(sfreq, digits):
    times = (np.arange(8000) / sfreq + 30.0 * (np.arange(8000) >= 3000)).round(digits)
    assert measure_rate(times) == pytest.approx(sfreq, abs=1e-4)
    assert find_breaks(times, sfreq, "a") == (3000,)
