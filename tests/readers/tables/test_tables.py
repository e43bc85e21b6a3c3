import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.outputs.writer import write_table
from nipype_spn.readers.tables import decoding, rows
from nipype_spn.readers.tables.tables import line_of, numeric_column, read_table, unify_levels

PLAIN = "id\tgroup\tage\n01\trépos\t25.5\n02\t0 back\tn/a\n03\t2-back\t-31\n"
EXPECTED = {
    "id": ["01", "02", "03"],
    "group": ["répos", "0 back", "2-back"],
    "age": ["25.5", "", "-31"],
}
SEMICOLONS = PLAIN.replace("\t", ";").replace(".", ",")
SPELLINGS = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "unmarked UTF-16": PLAIN.encode("utf-16-be"),
    "UTF-32": PLAIN.encode("utf-32"),
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "decomposed accents": PLAIN.replace("é", "e\u0301"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "commas": PLAIN.replace("\t", ","),
    "commas and quoted decimal commas": PLAIN.replace("\t", ",").replace("25.5", '"25,5"'),
    "semicolons and decimal commas": SEMICOLONS,
    "declared delimiter": "sep=;\n" + SEMICOLONS,
    "tabs and decimal commas": PLAIN.replace(".", ","),
    "aligned with spaces": PLAIN.replace("0 back", '"0 back"').replace("\t", "   "),
    "title": "Our study, second wave\n\n" + PLAIN,
    "padded title": "Our study;;\n;;\n" + SEMICOLONS,
    "comments": "# exported\n" + PLAIN + "# end\n",
    "blank rows": PLAIN.replace("\n", "\n\n\t\t\n"),
    "stray spaces": PLAIN.replace("\t", " \t\u00a0"),
    "trailing delimiters": PLAIN.replace("\n", "\t\t\n"),
    "repeated header": PLAIN.replace("03\t", "id\tgroup\tage\n03\t"),
    "NA": PLAIN.replace("n/a", "NA"),
    "empty cell": PLAIN.replace("n/a", ""),
    "minus sign": PLAIN.replace("-31", "−31"),
}


def saved(content, name="table.tsv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for cells in lines:
            sheet.append(cells)
    book.save("table.xlsx")
    return "table.xlsx"


@pytest.mark.parametrize("required", [(), ("id",), ("age", "group")])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_way_to_save_a_table_reads_the_same(spelling, required):
    table = read_table(saved(SPELLINGS[spelling]), required=required)
    assert table.fillna("").to_dict("list") == EXPECTED
    assert table.isna().sum().sum() == 1


def test_windows_code_page_is_read_and_named():
    with pytest.warns(SpnWarning, match="Windows-1252.*'répos' on line 2"):
        assert read_table(saved(PLAIN.encode("cp1252")))["group"][0] == "répos"


def test_column_names_come_back_in_the_callers_spelling():
    path = saved(" Participant ID ,AGE,Sex\n1,2,F\n")
    table = read_table(path, required=["participant_id"], optional=["age", "iq"])
    assert list(table) == ["participant_id", "age", "Sex"]


def test_one_column_is_not_split_at_spaces_or_decimal_commas():
    names = read_table(saved("region name\nLeft V1\nRight V1\n"))
    assert names.to_dict("list") == {"region name": ["Left V1", "Right V1"]}
    scores = read_table(saved("score\n1,5\n2,25\n"), required=["score"])
    assert scores["score"].tolist() == ["1.5", "2.25"]


def test_header_written_as_a_comment():
    table = read_table(saved("# onset duration\n1 2\n3 4\n", "t.txt"), required=["onset"])
    assert table.to_dict("list") == {"onset": ["1", "3"], "duration": ["2", "4"]}


def test_none_and_null_are_levels():
    table = read_table(saved("drug\ttrial\nNone\tnull\n"))
    assert table.iloc[0].tolist() == ["None", "null"]


def test_our_own_tables_read_back():
    texts = ["=1+1", "'=x", "@a", "-b", 'say "x"', "a\tb", "a\nb", "1,5 mg", "#1"]
    table = pd.DataFrame({"=name": texts, "value": np.linspace(-1, 1 / 3, len(texts))})
    read = read_table(write_table(Path("own.tsv"), table))
    assert read["=name"].tolist() == texts
    assert numeric_column(read, "value", "own.tsv").tolist() == table["value"].tolist()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1.234,5", "7"], [1234.5, 7]),
        (["1,234.5", "1,000,000"], [1234.5, 1e6]),
        (["1 234,5", "1,5e-3"], [1234.5, 0.0015]),
        (["1.234", "2.345"], [1.234, 2.345]),
    ],
)
def test_numbers_in_local_notation(cells, expected):
    path = saved("id\tx\n" + "".join(f"a\t{cell}\n" for cell in cells))
    assert numeric_column(read_table(path), "x", path).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\n\nid\tx\na\t1\n\nb\tabout 2\n", "line 6 gives x as 'about 2'"),
        ("id\tx\na\t1,234\nb\t987\n", "line 2 .*thousands"),
        ("id;x;y\na;1.234;0,5\nb;987;1,5\n", "line 2 .*thousands"),
        ("id\tx\na\t1_0\n", "line 2"),
        ("id\tx\na\t1e999\n", "line 2 .*finite"),
    ],
)
def test_doubtful_numbers_are_named_by_line(text, message):
    with pytest.raises(InputError, match=f"table.tsv: {message}"):
        numeric_column(read_table(saved(text)), "x", "table.tsv")


def test_lines_survive_filtering_and_joining():
    table = read_table(saved(SPELLINGS["title"]))
    assert line_of(table, table.dropna().index[-1]) == "line 6"
    assert len(pd.concat([table, table])) == 6


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("name\tage\na\t1\n", "no column named id .line 1 has name, age"),
        ("id,age\n1,25,5\n", "line 2 has 3 cells"),
        ("id age sex\n1 F\n2 30 M\n", "line 2 has 2 cells"),
        ("id\tage\tage\n1\t2\t3\n", "several columns named age"),
        ("ID\tId\n1\t2\n", "several columns that could be id"),
        ('id\tnote\n1\t"open\n2\tx\n', "line 2 has a quotation mark"),
        ('id\tnote\n1\t"open\n2\tshut"\n', "line 2 has a quotation mark"),
        ("1\t25\nid\tage\n2\t30\n", "line 1 looks like data"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0\1", "not a text table"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:30], "cannot be read"),
        ("id\tgroup\n1\tконтроль\n".encode("cp1251"), "line 2 is in an unknown encoding"),
        (b"id\tgroup\n1\tr\xe9pos\n2\tr\xc3\xa9pos\n", "line 2 is in an unknown encoding"),
        ("/annex/objects/MD5E-s1--0.tsv\n", "not fetched"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(content, message):
    with pytest.raises(InputError, match=f"table.tsv: .*{message}"):
        read_table(saved(content), required=["id"])


def test_short_rows_are_padded_on_record():
    with pytest.warns(SpnWarning, match="line 3 has fewer cells"):
        table = read_table(saved("id\tage\n1\t20\n2\n"))
    assert table["age"].isna().tolist() == [False, True]


def test_absent_files():
    Path("link.tsv").symlink_to("nowhere")
    for name, message in {"link.tsv": "not fetched", "no.tsv": "not exist", ".": "read"}.items():
        with pytest.raises(InputError, match=message):
            read_table(name)


def test_workbook():
    lines = [["Our study"], [], ["ID", "group", "age"], ["01", "répos ", 25.5], ["02", "0 back"]]
    path = workbook(notes=[["read me"]], people=[*lines, ["03", "2-back", -31.0]])
    table = read_table(path, required=["id"])
    assert table.fillna("").to_dict("list") == EXPECTED
    assert line_of(table, 0) == "line 4"


def test_workbook_with_numbers_typed_as_text():
    table = read_table(workbook(a=[["id", "x"], [1, "2,5"], [2, 1.234]]))
    assert table.to_dict("list") == {"id": ["1", "2"], "x": ["2.5", "1.234"]}


def test_doubtful_workbooks_are_refused():
    with pytest.raises(InputError, match=r"several sheets.*old, new"):
        read_table(workbook(old=[["id"], [1]], new=[["id"], [2]]), required=["id"])
    with pytest.raises(InputError, match="B2 holds a formula"):
        read_table(workbook(a=[["id", "age"], [1, "=20+5"]]))


def test_limits(monkeypatch):
    with open("huge.tsv", "wb") as stream:
        stream.truncate(decoding.MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="256 MB"):
        read_table("huge.tsv")
    for text in ("1\n" * (rows.MAX_ROWS + 1), "1\t" * rows.MAX_COLUMNS):
        with pytest.raises(InputError, match="1,000,000 rows or 100,000 columns"):
            read_table(saved(text))
    monkeypatch.setattr(rows, "MAX_ENTRIES", 100)
    with pytest.raises(InputError, match="100 cells"):
        read_table(saved("1\t2\n" * 200))
    monkeypatch.setattr(decoding, "MAX_TABLE_BYTES", 1000)
    for path in (saved(gzip.compress(b"1" * 2000)), workbook(a=[["id"], [1]])):
        with pytest.raises(InputError, match="MB that a table may have"):
            read_table(path)


def test_levels_differing_in_case_or_spaces_are_one():
    column = pd.Series(["0 Back", "0back", "0back", np.nan, "0-back", "1.0", "1"], dtype=object)
    unified = ["0back", "0back", "0back", "", "0-back", "1", "1"]
    assert unify_levels(column).fillna("").tolist() == unified
    assert unify_levels(column, ["0 BACK"])[1] == "0 BACK"


def test_real_tables_read_as_pandas_reads_them(shared):
    paths = sorted((shared / "data/fmriprep_samples").rglob("*.tsv"))
    assert len(paths) > 10
    for path in paths:
        expected = pd.read_csv(path, sep="\t", dtype=str, na_values=".").fillna("")
        assert read_table(path).fillna("").to_dict("list") == expected.to_dict("list")
