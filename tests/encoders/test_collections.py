"""A collection remembers its encoder, and the commands need no option after the first."""

import csv

import numpy as np
import pytest
from PIL import Image

import spanseek
from spanseek_client import InvalidRequestError
from tests.console.test_uploads import send
from tests.encoders.toys import DIM, corners, words

TOPICS = {"card": "card lost stolen pin chip", "fee": "fee charge cost rate price"}
FORMULA = "=1+1 card"


@pytest.fixture
def tables(tmp_path, random):
    for name in ("train", "test"):
        with (tmp_path / f"{name}.csv").open("w", newline="") as file:
            rows = [
                (" ".join(random.choice(pool.split(), 4)), topic)
                for topic, pool in [*TOPICS.items()] * 15
            ]
            csv.writer(file).writerows([("Anfrage", "topic"), *rows])
    return tmp_path


@pytest.fixture
def filled(run, tables, shelf):
    run("add", tables / "train.csv", "--encoder", "toy/words")


@pytest.fixture
def photo(tmp_path):
    Image.new("RGB", (2, 2), "red").save(path := tmp_path / "1.png")
    return path


def test_inspect_tune_and_add_embed_once_and_later_commands_need_no_option(run, tables, shelf):
    model = "--encoder", "toy/words"
    assert "Sentences from the column: Anfrage" in run("inspect", tables / "train.csv", *model)
    count = shelf.count
    run("add", tables / "train.csv", *model, "--tune", "--unknown", 0.1)
    assert shelf.count == count
    assert "toy/words" in run("info")
    answers = run("classify", tables / "test.csv", "--json")["results"]
    assert [each["scores"][0]["label"] for each in answers] == [*TOPICS] * 15
    typed = "--text", "pin chip lost card", "--text", "fog"
    known, strange = run("classify", *typed, "--json")["results"]
    assert (known["label"], strange["label"]) == ("card", None)


def test_a_column_says_whose_sentences_are_held_out_together(run, tables, shelf):
    lines = (tables / "train.csv").read_text().splitlines()
    people = ["who", *(f"p{at % 5}" for at in range(30))]
    (tables / "t.csv").write_text("\n".join(map(",".join, zip(lines, people, strict=True))))
    options = "--encoder", "toy/words", "--each-row", "--hold-out-column", "who"
    assert "Each group was held out whole" in " ".join(
        run("tune", tables / "t.csv", *options).split()
    )


def test_a_typed_query_shows_the_nearest_stored_sentence(run, filled, tables):
    sentence = (tables / "train.csv").read_text().splitlines()[4].partition(",")[0]
    heading, _, _, first, _ = run("query", "--text", sentence).splitlines()
    assert heading.startswith(sentence)
    assert (first.split()[1], sorted(first.split()[2:-1])) == ("fee", sorted(sentence.split()))
    assert "--text" in run("query", fails=True)


def test_a_sentence_is_no_formula_in_a_spreadsheet(run, filled, tmp_path):
    run("classify", "--text", FORMULA, "--output", tmp_path / "out.csv")
    for text in ((tmp_path / "out.csv").read_text(), run("nearest", "--text", FORMULA)):
        assert text.splitlines()[1].startswith(f"'{FORMULA},")


def test_untuned_sets_of_unequal_size_are_compared_fairly(run, remote, shelf, tmp_path):
    lines = [f"card {word},card" for word in "abcdefghijkl"] + ["fee cost,fee"]
    (tmp_path / "t.csv").write_text("\n".join(["text,label", *lines]))
    run("add", tmp_path / "t.csv", "--encoder", "toy/words")
    assert run("query", "--text", "card a", "--json")["results"][0]["hits"][0]["label"] == "card"
    assert remote.collection("default").info().keep_samples


def test_another_model_is_refused(run, remote, filled, shelf, photo):
    query = "query", "--text", "card"
    assert "filled by the encoder toy/words@" in run(*query, "--encoder", "toy/others", fails=True)
    assert "takes sentences, and these are pictures" in run("query", photo, fails=True)
    collection = remote.collection("default")
    for encoder in ("toy/others", words):
        with pytest.raises(InvalidRequestError, match="filled by the encoder toy/words"):
            collection.add(spanseek.read(text="card", encoder=encoder))
    with pytest.raises(InvalidRequestError, match="filled by the encoder toy/words"):
        spanseek.read(text="card", encoder=words, like=collection)
    shelf.versions["toy/words"] = 1
    assert "files of that name are now another model's" in run(*query, fails=True)
    assert collection.count() == 2


def test_pixels_and_sizes_do_not_mix_with_an_encoder(run, remote, shelf, photo):
    run("add", photo, "--colour", "-c", "pixels")
    run("add", photo, "--encoder", "toy/corners", "-c", "own")
    run("add", photo, "--encoder", "toy/corners", "--size", 8, "-c", "small")
    assert "holds pixels" in run(
        "add", photo, "--encoder", "toy/corners", "-c", "pixels", fails=True
    )
    assert "the model's own size" in run("query", photo, "--size", 8, "-c", "own", fails=True)
    assert run("query", photo, "-c", "small", "--json")["results"][0]["hits"][0]["distance"] < 1e-6
    pixels, embedded = (
        spanseek.read(photo, colour=True),
        spanseek.read(photo, encoder="toy/corners"),
    )
    for name, sets in {"own": pixels, "pixels": embedded, "small": embedded}.items():
        with pytest.raises(InvalidRequestError, match="read in another way"):
            remote.collection(name).query(sets)  # all have dim 12
    run("export", photo.with_name("own.npz"), "-c", "own")
    assert "made in another way" in run(
        "add", photo.with_name("own.npz"), "-c", "small", fails=True
    )


def test_a_function_is_remembered_by_its_name(embedded, photo):
    collection = embedded.create_collection("c", 12)
    collection.add(spanseek.read(photo, encoder=corners))
    assert collection.query(spanseek.read(photo, encoder=corners, like=collection)).hits
    with pytest.raises(InvalidRequestError, match="the Python function corners; give that"):
        spanseek.read(photo, like=collection)
    with pytest.raises(InvalidRequestError, match="function <lambda> is another"):
        spanseek.read(photo, like=collection, encoder=lambda batch: corners(batch))


def test_ready_vectors_are_still_taken_and_unknown_ones_bring_a_warning(
    run, remote, filled, tmp_path
):
    np.savetxt(tmp_path / "q.csv", words(["fee cost", "rate"]), delimiter=",")
    assert run("classify", tmp_path / "q.csv", "--json")["results"][0]["label"] == "fee"
    remote.create_collection("own", DIM).add(
        samples=words(["card", "fee"])[:, None], ids=["c", "f"]
    )
    assert "neither --encoder nor" in run("query", "--text", "fee", "-c", "own", fails=True)
    found = run("query", "--text", "fee", "-c", "own", "--encoder", "toy/words", "--json")
    assert found["results"][0]["hits"][0]["id"] == "f"
    assert "does not say what made its vectors" in run.notes


def test_a_later_table_may_name_its_column_otherwise_and_have_no_labels(run, filled, tmp_path):
    (tmp_path / "new.csv").write_text("id,question\n1,lost card\n2,rate cost\n")
    answers = run("classify", tmp_path / "new.csv", "--json")["results"]
    assert [each["label"] for each in answers] == ["card", "fee"]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("id,text,kind\n17,where is it,a\n18,the fee,b\n", ["a", "b"]),
        ("text,id\nwhere is it,17\nthe fee,18\n", [None, None]),
        ("where is it,a\nthe fee,a\n", ["a", "a"]),
    ],
)
def test_a_remembered_number_of_a_column_yields_to_names(embedded, tmp_path, text, labels):
    (tmp_path / "t.csv").write_text("where is my card,a\nthe fee is high,b\nmore card,a\n")
    collection = embedded.create_collection("c", DIM)
    collection.add(spanseek.read(tmp_path / "t.csv", encoder=words))
    (tmp_path / "t.csv").write_text(text)
    sets = spanseek.read(tmp_path / "t.csv", encoder=words, like=collection, each_row=True)
    assert [each.metadata["text"] for each in sets] == ["where is it", "the fee"]
    assert [each.label for each in sets] == labels


def test_a_refusal_of_originals_is_remembered(run, remote, tables, shelf):
    run("add", tables / "train.csv", "--encoder", "toy/words", "--no-originals")
    run("add", tables / "test.csv", "--each-row")
    for item in (collection := remote.collection("default")).items():
        assert not any(collection.originals(item.id))
        assert "text" not in item.metadata


def test_older_clients_are_shown_no_field_that_they_would_refuse(http, filled):
    reply = http.get("/collections/default").json()
    assert not {"encoder", "medium", "text_column", "encoder_digest"} & reply["preparation"].keys()
    assert reply["more_preparation"]["encoder"] == "toy/words"


def test_a_server_runs_no_model_that_is_not_listed(http, remote, tmp_path):
    preparation = {"encoder": str(tmp_path), "encoder_digest": "0" * 64, "medium": "sentences"}
    remote.create_collection("c", DIM, preparation=preparation)
    for reply in (
        send(http, "plan", "text\nHello there\n"),
        send(http, "add", "text\nHello there\n", encoder=str(tmp_path / "other")),
        http.post("/console/c/sentence", json={"text": "Hello there"}),
    ):
        assert reply.json()["error"]["code"] == "encoder_not_listed"


def test_poor_tuning_on_pixels_suggests_an_encoder(run, tmp_path, random):
    for kind, signal in (("noise", 0), ("clear", 200)):
        for at in range(24):
            (folder := tmp_path / kind / "ab"[at % 2] / str(at)).mkdir(parents=True)
            pixels = random.integers(0, 50, (4, 4)) + signal * (np.arange(4) % 2 == at % 2)
            Image.fromarray(pixels.astype(np.uint8)).save(folder / "1.png")
        assert ("--encoder" in run("add", tmp_path / kind, "--tune", "-c", kind)) == (not signal)
    assert "facebook/dinov2-small" in run("tune", "-c", "noise")
