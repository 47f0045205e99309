"""Coverage-guided fuzzing of the parsers that Spanseek has of its own. `make fuzz` runs it.

python -m tests.readers.fuzz SUFFIX [libFuzzer's options]

It fails on a hang, on runaway memory, and on an exception that a parser did not mean to raise, even
though a user would see that as an error that names the file.
"""

import contextlib
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(
    include=["spanseek.readers"], exclude=["spanseek.readers.tables.scanning"]
):
    from spanseek.readers import framing
    from spanseek.readers.feeding import context_for
    from spanseek.readers.formats import FORMATS, SUFFIXES
    from spanseek.readers.reading import read_sets

    for suffix in (".csv", ".jsonl", ".arff", ".ts", ".safetensors", ".wav"):
        FORMATS[SUFFIXES[suffix]].load()

from spanseek.readers.tables import text
from spanseek_client import InvalidRequestError
from tests.readers import writers

NESTED = (
    "@attribute c relational\n@attribute a real\n@attribute b real\n@end c\n@attribute k {a,b}\n"
)
SEEDS = {
    "csv": ['Title\n\nt;x;"y";label\n1;2,5;3;a\n2;4;1.000,5;b\nTotal;6;4;\n', "1 2 [3,4]\n" * 150],
    "jsonl": ['{"v": [1, 2], "s": {"x": 1}, "label": "a"}\n{"v": [3, 4], "label": 1}\n'],
    "arff": [
        NESTED + "@data\n'1,2\\n3,?',a\n",
        "@attribute x real\n@attribute y real\n@data\n{1 2}\n",
    ],
    "ts": [
        "@seriesLength 2\n@timeStamps true\n@classLabel true a\n@data\n(0,1),(1,2):(0,?),(1,4):a\n"
    ],
}
WRITERS = {
    "safetensors": {"a.safetensors": writers.tensors},
    "tar": {"t.csv.tar": writers.TABLES["t.csv.tar"]},
    "framing": writers.SOUNDS | writers.CLIPS,
}
OPTIONS = [{}, {"missing": "fill"}, {"label_column": "last"}, {"window": 2, "missing": "drop"}]


def read(path, options):
    """FFmpeg is left out of `framing`, as it is fuzzed by its own makers."""
    context = context_for(None, {"max_bytes": 1 << 24, **options})
    if path.suffix == ".framing":
        if path.stat().st_size and not framing.whole_wav(path, "", context):
            framing.check_framing(path, "", context)
        return
    try:
        list(read_sets([path], context))
    except InvalidRequestError as error:
        cause = error.__cause__
        is_slip = isinstance(
            cause, LookupError | TypeError | ArithmeticError | AttributeError | ValueError
        )
        if is_slip and not isinstance(cause, UnicodeError):
            last = traceback.extract_tb(cause.__traceback__)[-1]
            if "spanseek" in Path(last.filename).parts:
                raise cause from None
        if isinstance(cause, MemoryError | RecursionError | AssertionError):
            raise cause from None


def main(kind, *flags):
    warnings.simplefilter("ignore")
    text._STEP = text._BLOCK = 200  # so that short inputs reach the parser for blocks
    with tempfile.TemporaryDirectory() as folder:
        (corpus := Path(folder, "corpus")).mkdir()
        for at, seed in enumerate(SEEDS.get(kind, ())):
            (corpus / str(at)).write_text(seed)
        for name, write in WRITERS.get(kind, {}).items():
            write(corpus / name)
        path = Path(folder, f"a.{kind}")

        def attempt(content):
            path.write_bytes(content)
            with contextlib.suppress(InvalidRequestError):
                read(path, OPTIONS[len(content) % len(OPTIONS)] if kind in SEEDS else {})

        limits = ["-timeout=10", "-rss_limit_mb=1500", "-max_len=4096", "-verbosity=0"]
        atheris.Setup([sys.argv[0], str(corpus), *limits, "-print_final_stats=1", *flags], attempt)
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
