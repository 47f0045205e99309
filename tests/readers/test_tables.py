import tracemalloc

import numpy as np
import pytest

import spanseek
from spanseek_client import InvalidRequestError

TABLE = "x,y,z,kind\n1.5,-2,3e2,café\n0.25,4,5,thé\n6,7.125,8,café\n"
EXPECTED = {"café": [[1.5, -2, 300], [6, 7.125, 8]], "thé": [[0.25, 4, 5]]}
SEMICOLONS = TABLE.replace(",", ";").replace(".", ",")
FORMS = {
    "plain": TABLE.encode(),
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "UTF-16": TABLE.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": TABLE.encode("utf-16-be"),
    "decimal commas": SEMICOLONS.encode(),
    "sep line": f"sep=;\n{SEMICOLONS}".encode(),
    "CRLF": TABLE.replace("\n", "\r\n").encode(),
    "CR": TABLE.replace("\n", "\r").encode(),
    "empty rows": TABLE.replace("\n", "\n\n,,,\n").encode(),
    "title": f"Readings, May 2024\n\n{TABLE}".encode(),
    "padded title": f"Readings,,,\n{TABLE}".encode(),
    "spaces": TABLE.replace(",", "   ").encode(),
    "spaces after commas": TABLE.replace(",", ", ").encode(),
    "comment header": f"# {TABLE.replace(',', ' ')}".encode(),
    "quoted": ('"' + SEMICOLONS.strip().replace(";", '","').replace("\n", '"\n"') + '"').encode(),
    "trailing delimiter": TABLE.replace("\n", ",\n").encode(),
    "row numbers": "".join(
        f"{at - 1 if at else ''},{line}\n" for at, line in enumerate(TABLE.splitlines())
    ).encode(),
    "decomposed accents and minus": TABLE.replace("é", "e\u0301", 1).replace("-", "−").encode(),
}


def read(tmp_path, content, **options):
    path = tmp_path / "table.CSV"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return spanseek.read(path, **options)


def by_label(sets):
    return {each.label: each.samples.tolist() for each in sets}


@pytest.mark.parametrize("column", ["kind", "last"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_reads_the_same(tmp_path, form, column):
    assert by_label(read(tmp_path, FORMS[form], label_column=column)) == EXPECTED


def test_a_legacy_code_page_is_read_with_a_warning_or_asked_for(tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert by_label(read(tmp_path, TABLE.encode("cp1252"), label_column=4)) == EXPECTED
    with pytest.raises(InvalidRequestError, match="partly UTF-8"):
        read(tmp_path, TABLE.encode() + b"1,2,3,th\xe9\n", label_column=4)
    russian = TABLE.replace("café", "кофе").replace("thé", "чай").encode("cp1251")
    with pytest.raises(InvalidRequestError, match="--encoding"):
        read(tmp_path, russian, label_column=4)
    assert read(tmp_path, russian, label_column=4, encoding="cp1251")[0].label == "кофе"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b,c\n1,2,3\n4,,6\n", r"row 3, column 2 \('b'\) is empty"),
        ("1,2,3\n\n4,5\n7,8,9\n", "row 3, column 3 is empty"),
        ("1,2,3\n4,five,6\n", "row 2, column 2: 'five'"),
        ("oops,2,3\n4,5,6\n", "row 1, column 1: 'oops'"),
        ("NA,NA,NA\n4,5,6\n", "row 1, column 1: 'NA'"),
        ("#N/A,2,3\n4,5,6\n", "row 1, column 1: '#N/A'"),
        ("1,,\n4,5,6\n7,8,9\n", "row 1, column 2 is empty"),
        ("1,2,3\n4,nan,6\n", "row 2, column 2"),
        ("1,2,3\n4,1e999,6\n", "row 2, column 2"),
        ("1,2,3\n4,1_0,6\n", "row 2, column 2"),
        ("1,2\n3,4\n5,6,7\n", "row 3 has 3 columns"),
        ("1,5;2\n3.25;4\n", "row 2, column 1: '3.25'.*decimal comma"),
        ("1,234;5\n6;7\n", r"--decimal point  1234\n  --decimal comma  1\.234"),
        ("0,1,2\n7,8,9\n", "--no-header"),
        ("a,b\n", "no rows"),
        ("", "it is empty"),
    ],
)
def test_a_fault_or_a_doubt_is_reported_and_never_guessed(tmp_path, text, cause):
    with pytest.raises(InvalidRequestError, match=rf"(?s)table\.CSV: .*{cause}"):
        read(tmp_path, text)


def test_thousands_and_flags_that_settle_doubts(tmp_path):
    assert read(tmp_path, "1.234,5;2\n1 000;0,5\n")[0].samples.tolist() == [
        [1234.5, 2],
        [1000, 0.5],
    ]
    assert read(tmp_path, "1,234;5\n", decimal="comma")[0].samples.tolist() == [[1.234, 5]]
    assert len(read(tmp_path, "0,1,2\n7,8,9\n", header=True)[0].samples) == 1
    assert len(read(tmp_path, "0,1,2\n7,8,9\n", header=False)[0].samples) == 2


def test_groups_labels_and_chosen_columns(tmp_path):
    text = "clip,who,note,a,b\nx,007,hm,1,2\ny,8,,3,4\nx,007,ok,5,6\n"
    sets = read(tmp_path, text, group_column="clip", label_column="WHO", columns="4-5")
    assert [(each.id[-2:], each.label, each.samples.tolist()) for each in sets] == [
        ("#x", "007", [[1, 2], [5, 6]]),
        ("#y", "8", [[3, 4]]),
    ]
    with pytest.raises(InvalidRequestError, match=r"'007' in row 2, but '9' in row 5"):
        read(tmp_path, text + "x,9,,0,1\n", group_column=1, label_column=2, columns="a,b")
    with pytest.raises(InvalidRequestError, match=r"no column 'whom'.*'clip'"):
        read(tmp_path, text, label_column="whom")


def test_memory_grows_in_step_with_the_file(tmp_path):
    for rows in (5000, 20000):
        np.savetxt(tmp_path / "big.txt", np.random.default_rng(0).random((rows, 20)), "%.6f")
        spanseek.read(tmp_path / "big.txt")  # or the first would count the imports
        tracemalloc.start()
        spanseek.read(tmp_path / "big.txt")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2 * (tmp_path / "big.txt").stat().st_size + (3 << 20)


def test_tabs_win_where_spaces_would_free_a_number_from_a_label(tmp_path):
    (path := tmp_path / "a.tsv").write_text("x\ty\twho\n" + "1\t2\tspeaker 1\n" * 3)
    (found,) = spanseek.read(path, label_column="who")
    assert (found.label, found.samples.tolist()) == ("speaker 1", [[1, 2]] * 3)
