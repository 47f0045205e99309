"""Tables of sentences, as people and programs write them."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import spanseek
from spanseek_client import InvalidRequestError
from tests.encoders.toys import words

ROWS = [
    ("Where is my card, please?", "card"),
    ("# of payments; too high", "fee"),
    ('They said "soon"', "card"),
    ("Total", "fee"),
    ("None", "fee"),
    ("12", "card"),
    ("Is the café's fee €2?", "fee"),
]
GROUPED = {label: [text for text, own in ROWS if own == label] for label in ("card", "fee")}
FRAME = pd.DataFrame(ROWS, columns=["text", "category"])


def read(tmp_path, text, name="t.csv", **options):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return spanseek.read(tmp_path / name, encoder=words, **options)


def table(rows, **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue()


def assert_grouped(sets, expected=GROUPED):
    assert {each.label: each.originals for each in sets} == expected
    for each in sets:
        assert np.array_equal(each.samples, words(each.originals))


HEADED = [("text", "category"), *ROWS]
TEXTS = {
    "commas": table(HEADED),
    "semicolons": table(HEADED, delimiter=";"),
    "all quoted": table(HEADED, quoting=csv.QUOTE_ALL),
    "tabs": table(HEADED, delimiter="\t"),
    "bare tabs": "".join(f"{text}\t{label}\n" for text, label in HEADED),
    "labels first": table(row[::-1] for row in HEADED),
    "no header": table(ROWS),
    "unknown names": table([("Anfrage", "Art"), *ROWS]),
    "a title and gaps": "Support requests\n\n" + table(HEADED).replace("\r\n", "\r\n,\r\n"),
    "a title of two cells": table([("Export of tickets", "2024"), *HEADED]),
    "two tables joined": table([*HEADED[:4], HEADED[0], *HEADED[4:]]),
    "an index and a score": FRAME.assign(score=0.5).to_csv(),
    "an index and unknown names": FRAME.set_axis(["tweet", "airline"], axis=1).to_csv(),
    "empty columns": table((*row, "", "") for row in [("v2", "v1"), *ROWS]),
    "UTF-16": table(HEADED, delimiter="\t").encode("utf-16"),
    "a byte order mark": table(HEADED).encode("utf-8-sig"),
}


@pytest.mark.filterwarnings("ignore:skipped repeated header rows")
@pytest.mark.parametrize("form", TEXTS)
def test_text_tables_need_no_option_but_the_encoder(tmp_path, form):
    assert_grouped(read(tmp_path, TEXTS[form]))


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        ("parquet", FRAME.to_parquet),
        ("jsonl", lambda path: FRAME.to_json(path, orient="records", lines=True)),
        ("xlsx", lambda path: FRAME.to_excel(path, index=False)),
        ("csv.gz", FRAME.to_csv),
    ],
)
def test_other_formats_give_the_same(tmp_path, suffix, write):
    write(path := tmp_path / f"t.{suffix}")
    assert_grouped(spanseek.read(path, encoder=words))


def test_a_data_frame_and_named_columns():
    frame = FRAME.assign(note="a far longer remark " * 9, kind=list("xyxyxyx"))
    assert_grouped(spanseek.read(frame, encoder=words))
    sets = spanseek.read(frame, encoder=words, text_column="category", label_column="kind")
    assert_grouped(sets, {"x": ["card", "card", "fee", "fee"], "y": ["fee", "fee", "card"]})


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.text("ab ,;|\t\"'#\n=é", min_size=1).filter(str.strip), min_size=1, max_size=8),
    st.sampled_from(",;\t"),
)
def test_any_sentences_come_back_from_what_csv_writes(tmp_path, sentences, delimiter):
    assume(delimiter != "\t" or not any("\t" in each and "\n" in each for each in sentences))
    rows = [("text", "label"), *((each, "x") for each in sentences)]
    sets = read(tmp_path, table(rows, delimiter=delimiter))
    assert_grouped(sets, {"x": [each.strip() for each in sentences]})


def test_a_stray_quotation_mark_swallows_no_rows(tmp_path):
    lines = ["text\tlabel", '"Soon, they said\tcard', "Too high\tfee", 'A 5" screen\tfee']
    expected = {"card": ['"Soon, they said'], "fee": ["Too high", 'A 5" screen']}
    assert_grouped(read(tmp_path, "\n".join(lines), "t.tsv"), expected)
    lines[-1], expected["fee"][-1] = 'It is 5"\tfee', 'It is 5"'
    assert_grouped(read(tmp_path, "\n".join(lines), "t.tsv"), expected)
    with pytest.raises(InvalidRequestError, match="row 3 has a stray quotation mark, or is cut"):
        read(tmp_path, 'text,label\n"Yes, now",a\n"No, never,b\nLater,c\n')


@pytest.mark.parametrize(
    ("name", "head"), [("t.txt", ""), ("t.csv", ""), ("t.csv", "text\n"), ("t.csv", "Frage\n")]
)
def test_one_sentence_on_each_line_keeps_its_commas(tmp_path, name, head):
    lines = ["Yes, it came today.", "Where is it?", "Well, no, not yet", "It is lost"]
    sets = read(tmp_path, head + "\n".join(lines), name)
    assert [each.metadata["text"] for each in sets] == lines
    (whole,) = read(tmp_path, head + "\n".join(lines), name, each_row=False)
    assert whole.originals == lines


@pytest.mark.parametrize(
    "lines",
    [
        ["Review, then sign", "Where is my card?", "What is it, then?"],
        ["Sorry, question, where is my card", "It is lost"],
        ["Review", "A fine film", "Long " * 30_000 + "story"],
        ["Chapter 1\tIt was a dark night"],
    ],
)
def test_a_plain_text_loses_no_line_and_no_part_of_one(tmp_path, lines):
    (whole,) = read(tmp_path, "\n".join(lines), "t.txt", each_row=False)
    assert np.array_equal(whole.samples, words(lines))


def test_a_label_may_be_a_word_that_often_names_a_column(tmp_path):
    rows = [("where is it", "question"), ("too high", "review"), ("how much", "question")]
    expected = {"question": ["where is it", "how much"], "review": ["too high"]}
    assert_grouped(read(tmp_path, table(rows)), expected)


def test_a_gap_among_the_first_labels_leaves_out_only_its_row(tmp_path):
    with pytest.warns(UserWarning, match="rows with no group or label: 1"):
        sets = read(tmp_path, "text,label\nHi there,1\nWho knows,\nGo away,2\n")
    assert_grouped(sets, {1: ["Hi there"], 2: ["Go away"]})


def test_the_sentences_are_found_by_their_name_or_in_a_script_with_no_spaces():
    digits = pd.DataFrame({"text": [123, 456], "label": ["alpha", "beta"]})
    assert_grouped(spanseek.read(digits, encoder=words), {"alpha": ["123"], "beta": ["456"]})
    chinese = pd.DataFrame({"a": ["我的卡还没有到", "我的卡丢了"], "b": "card lost"})
    assert_grouped(spanseek.read(chinese, encoder=words), {"card lost": list(chinese.a)})


def test_texts_in_a_folder_for_each_label_are_sets_of_their_lines(tmp_path):
    for label, sentences in GROUPED.items():
        (tmp_path / "all" / label).mkdir(parents=True)
        (tmp_path / "all" / label / "1.txt").write_text("\n".join(sentences))
    assert_grouped(spanseek.read(tmp_path / "all", encoder=words))


def test_groups_and_rows(tmp_path):
    text = "who,message,label\nann,Hello there,a\nbob,Go away,b\nann,Good day,a\n"
    sets = read(tmp_path, text, group_column="who")
    assert [(each.metadata["group"], each.label, len(each.samples)) for each in sets] == [
        ("ann", "a", 2),
        ("bob", "b", 1),
    ]
    rows = read(tmp_path, text, each_row=True)
    assert [(each.id[-2:], each.label) for each in rows] == [("#0", "a"), ("#1", "b"), ("#2", "a")]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("text,label\nHi there,a\n,b\n", {}, r"row 3, column 1 \('text'\) is empty; --missing"),
        ("text,label\nHi there,a\nYes, now,b\n", {}, "row 3 has 3 columns, but the table has 2"),
        ("text,label\nHi there,a\n", {"text_column": "txet"}, "no column 'txet'"),
        ("x,y\n1,2\n3,4\n", {}, "no column of sentences"),
        ("text,label\n", {}, "no rows below its header"),
        ("fruit,colour\nlime,green\nplum,blue\n", {}, "row 1 could be a header"),
        ("What did you think of it?,Team\n" + "It was good,a\n" * 2, {}, "could be a header"),
        ("Hello, my card is lost\nHi, what is the fee\n", {}, "--delimiter none  punctuation"),
        ("text,label\nHi there,a\n", {"columns": "1"}, "--columns does not apply"),
        ("text\nЖилищ\n".encode("cp1251"), {}, "--encoding cp1251"),
    ],
)
def test_faults_are_named(tmp_path, text, options, message):
    with pytest.raises(InvalidRequestError, match=message):
        read(tmp_path, text, **options)


def test_a_late_fault_is_found_before_anything_is_embedded(tmp_path, shelf):
    (tmp_path / "t.csv").write_text("text,label\n" + "Hi there,a\n" * 9000 + ",b\n")
    with pytest.raises(InvalidRequestError, match="row 9002"):
        spanseek.read(tmp_path / "t.csv", encoder="toy/words")
    assert not shelf.seen
    with pytest.warns(UserWarning, match="rows with no sentence: 1"):
        (each,) = spanseek.read(tmp_path / "t.csv", encoder="toy/words", missing="drop")
    assert (len(each.samples), shelf.count) == (9000, 1)


def test_sentences_that_the_model_cuts_are_counted_on_every_run(shelf):
    for _ in range(2):
        with pytest.warns(UserWarning, match="count only up to it: 1"):
            short, long = spanseek.read(text=["Short", "é" * 900], encoder="toy/words")
    assert (short.id, long.originals) == ("Short", ["é" * 500 + "…"])


def test_typed_sentences_stay_in_their_order_even_if_they_repeat():
    sets = spanseek.read(text=np.array(["a b", "c", "a b"]), encoder=words)
    assert np.array_equal([each.samples[0] for each in sets], words(["a b", "c", "a b"]))
    for text in ("  ", [], [1]):
        with pytest.raises(InvalidRequestError, match="text: "):
            spanseek.read(text=text, encoder=words)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda batch: words(batch)[:1], r"each of 2 sentences, but gave the shape \(1, 24\)"),
        (lambda batch: batch, "must give a matrix of numbers"),
        (lambda batch: words(batch) * np.nan, "not finite"),
        (lambda batch: 1 / 0, "failed with ZeroDivisionError"),
    ],
)
def test_a_function_that_gives_no_vectors_is_named(function, message):
    with pytest.raises(InvalidRequestError, match=message):
        spanseek.read(text=["a", "b"], encoder=function)


@pytest.mark.parametrize(
    "text",
    [
        "text,stars\nIt was very good,5\nI did not like it,1\n",
        "text,kind\n" + "I waited 2 weeks,a\nIt took 1 day,b\n" * 9 + "Why is it not here yet,a\n",
    ],
)
def test_an_error_that_a_few_numbers_cause_suggests_an_encoder(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InvalidRequestError, match="seems to hold sentences; to embed sentences"):
        spanseek.read(tmp_path / "t.csv")


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_without_an_encoder_the_error_suggests_one(tmp_path, suffix):
    frame, path = FRAME[FRAME.text != "12"], tmp_path / f"t.{suffix}"
    getattr(frame, f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
    with pytest.raises(InvalidRequestError, match="--encoder sentence-transformers/"):
        spanseek.read(path)
