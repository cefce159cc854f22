"""MPS, LP and Matrix Market files."""

import bz2
import gzip
import json
import lzma
import shutil
from pathlib import Path

import highspy
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import linfeas_gpu as lf
from linfeas_gpu._cli import main
from support.places import shared

DATA = Path(__file__).parents[1] / "data"
INF = np.inf
BLEND = {
    "A": [[0.8, 0.3], [0.2, 0.7], [1, 1]],
    "lower": [5.5, -INF, 10],
    "upper": [7, 4.5, 10],
    "lo": [0, 0],
    "hi": [INF, 6],
    "row_names": ("aroma", "bitter", "weight"),
    "column_names": ("arabica", "café"),
}
PLANE = {"A": [[1.5, 0], [0, -2.25], [-1, 0.5]], "upper": [-3, -4.5, 9], "lo": [-INF, -INF]}
SLIPS = {
    "\u2013 café": "EN DASH",
    "+ café\u2212x": "MINUS SIGN",
    "+ 2\u00b7café": "MIDDLE DOT",
    "+ café\u200b": "ZERO WIDTH",
    "+ 2 * café": "nothing between",
    "+ 2 (café)": "brackets",
    "+ 2(café - 1)": "lone bracket",
    "+ café/4": "division",
    "+ 1/2 café": "",
    "+ café/arabica": "division",
    "+ café²": "power",
    "+ 1.5.x": "not a number",
    "+ inf": "infinite",
}
SAMPLES = {"blend.mps": BLEND, "blend.lp": BLEND, "plane.mtx": PLANE}


def contents(model):
    values = {name: getattr(model, name) for name in BLEND} | {
        "A": sparse.csr_array(model.A).toarray()
    }
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}


@pytest.fixture
def edited(tmp_path):
    def read(name, *edits, **options):
        text = (DATA / name).read_text("utf-8")
        for old, new in zip(edits[::2], edits[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text, "utf-8")
        return lf.read(tmp_path / name, **options)

    shutil.copy(DATA / "plane_b.mtx", tmp_path)
    return read


SAVED_AS = {
    **{
        e: lambda text, e=e: text.encode(e)
        for e in ("utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32")
    },
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "padded": lambda text: ("\n" + text.replace("\n", "  \n\n") + "\x1a").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    **{m.__name__: lambda text, m=m: m.compress(text.encode()) for m in (gzip, bz2, lzma)},
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("saved", SAVED_AS)
def test_every_encoding_line_end_and_packing_under_any_name(name, saved, tmp_path):
    for source, target in ((name, "model"), ("plane_b.mtx", "model_b")):
        (tmp_path / target).write_bytes(SAVED_AS[saved]((DATA / source).read_text("utf-8")))
    found = contents(lf.read(tmp_path / "model"))
    assert {key: found[key] for key in SAMPLES[name]} == SAMPLES[name]


def test_the_shared_forms():
    folder = shared("mps_forms")
    clean = contents(lf.read(folder / "clean.mps"))
    assert clean["column_names"] == ("oats", "crème")
    assert [contents(lf.read(path)) for path in folder.glob("same_*")] == [clean] * 10
    for name, cause in {
        "decimal_comma": "line 9: '1,0'",
        "letter_in_number": "line 15: '1O.0'",
        "truncated": "ENDATA",
        "unknown_row": "line 10: row 'fiber'",
    }.items():
        with pytest.raises(ValueError, match=cause):
            lf.read(folder / f"refuse_{name}.mps")


@pytest.mark.parametrize(
    "name", ["boeing1", "forplan", "gfrd-pnc", "pilot4", "standgub", "vtpbase"]
)
def test_public_models_read_as_highs_reads_them(name, tmp_path):
    path, highs = shared("netlib") / f"{name}.mps.gz", highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    ours, theirs = lf.read(path), highs.getLp()
    stored = theirs.a_matrix_
    assert (
        sparse.csc_array((stored.value_, stored.index_, stored.start_), ours.shape) != ours.A
    ).nnz == 0
    ends = theirs.row_lower_, theirs.row_upper_, theirs.col_lower_, theirs.col_upper_
    assert_array_equal(np.r_[ours.lower, ours.upper, ours.lo, ours.hi], np.concatenate(ends))
    assert ours.column_names == tuple(theirs.col_names_)


def test_a_public_model_with_two_sets_of_bounds_takes_the_first():
    model = lf.read(shared("infeasible") / "greenbea.mps.gz")
    assert model.hi[model.column_names.index("PGL0DNPG")] == 664
    assert "'85BOUND' is ignored" in " ".join(model.notes)


@pytest.mark.parametrize("name", ["blend.mps", "blend.lp"])
@pytest.mark.parametrize("value", ["1e-30", "1e-9", "1e18"])
def test_extreme_coefficients_are_kept(edited, name, value):
    assert edited(name, "0.8", value).A[0, 0] == float(value)


@pytest.mark.parametrize(
    ("name", "edits", "field", "expected", "note"),
    [
        ("blend.mps", (), "hi", [INF, 6], ""),
        ("blend.mps", ("UP bnd       café      6.0", "BV bnd café"), "hi", [INF, 1], ""),
        ("blend.mps", ("UP bnd       café      6.0", "FR café"), "lo", [0, -INF], ""),
        ("blend.mps", ("6.0", "-6.0"), "lo", [0, -INF], "negative upper bound"),
        ("blend.mps", ("6.0", "1e30"), "hi", [INF, INF], ""),
        (
            "blend.mps",
            ("COLUMNS\n", "COLUMNS\n m 'MARKER' 'INTORG'\n"),
            "hi",
            [1, 6],
            "between 0 and 1",
        ),
        ("blend.mps", ("rng       aroma     1.5", "rng weight -2"), "lower", [5.5, -INF, 8], ""),
        ("blend.mps", ("ROWS", "OBJSENSE\n    MAX\nROWS"), "hi", [INF, 6], ""),
        ("blend.mps", ("ENDATA", "QUADOBJ\n café café 1\nENDATA"), "hi", [INF, 6], "objective"),
        ("blend.mps", ("RANGES", " b aroma 1 bitter 2\nRANGES"), "upper", [7, 4.5, 10], "set 'b'"),
        ("blend.mps", ("BOUNDS", " b aroma 9\nBOUNDS"), "upper", [7, 4.5, 10], "set 'b'"),
        ("blend.mps", ("END", " UP b arabica 1\n UP b café 2\nEND"), "hi", [INF, 6], "set 'b'"),
        ("blend.mps", ("arabica ", "ara bica"), "column_names", ("ara bica", "café"), ""),
        ("blend.lp", ("End", "General\n café\nEnd"), "hi", [INF, 6], ""),
        ("blend.lp", ("End", "Binary\n arabica\nEnd"), "hi", [1, 6], ""),
        (
            "blend.lp",
            ("café <= 6", "café free\n -inf <= arabica <= 2"),
            "lo",
            [-INF, -INF],
            "",
        ),
        ("blend.lp", ("+ café =", "+ café + 3 ="), "upper", [7, 4.5, 7], ""),
        ("blend.lp", ("+ café =", "+ café - 3café ="), "A", [[0.8, 0.3], [0.2, 0.7], [1, -2]], ""),
        ("blend.lp", ("<= 4.5", "=> -4.5"), "lower", [5.5, -4.5, 10], ""),
        ("blend.lp", ("arabica", "inflow[1,2]"), "column_names", ("inflow[1,2]", "café"), ""),
        ("blend.lp", ("arabica", "end"), "column_names", ("end", "café"), ""),
        ("blend.lp", ("\nSubject To\n", "\nst "), "row_names", BLEND["row_names"], ""),
        ("blend.mps", ("bnd       café", "bnd tea"), "hi", [INF, INF, 6], "'tea'"),
        ("blend.mps", ("ENDATA", "ENDATA\nName of author"), "hi", [INF, 6], "after ENDATA"),
        ("blend.mps", (" UP", " MI bnd café $ why not\n UP"), "lo", [0, -INF], ""),
        ("blend.mps", ("bitter", "$bitter"), "upper", [7, 4.5, 10], ""),
        ("blend.mps", (" E  w", "USERCUTS\n E  w"), "upper", [7, 4.5], "User cuts"),
        ("blend.lp", ("arabica", ".a(1,2)"), "column_names", (".a(1,2)", "café"), ""),
        ("blend.lp", ("café", "kg/2"), "column_names", ("arabica", "kg/2"), ""),
        ("blend.lp", ("weight", "1R-1"), "row_names", ("aroma", "bitter", "1R-1"), ""),
        (
            "blend.lp",
            (" weight: arabica +", "st -"),
            "A",
            [[0.8, 0.3, 0], [0.2, 0.7, 0], [0, -1, 1]],
            "",
        ),
        (
            "blend.lp",
            ("0.7 café", "0.7\nbounds"),
            "A",
            [[0.8, 0.3, 0], [0.2, 0, 0.7], [1, 1, 0]],
            "",
        ),
        ("plane.mtx", ("1.5", "15D-1"), "A", PLANE["A"], "A x <= b"),
    ],
)
def test_what_a_file_may_say(edited, name, edits, field, expected, note):
    model = edited(name, *edits)
    assert contents(model)[field] == expected
    assert note in " ".join(model.notes)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("blend.mps", "0.8", "0,8", "line 9: '0,8'.*decimal point"),
        ("blend.mps", "0.8", "nan", "line 9"),
        ("blend.mps", "0.8", "1e-999", "line 9.*too small"),
        ("blend.mps", "0.8", "1e999", "line 9.*infinite"),
        ("blend.mps", "bitter    0.2", "aroma     0.2", "line 10.*second entry"),
        ("blend.mps", " L  bitter", " L  aroma", "line 6.*twice"),
        ("blend.mps", "rhs       weight", "other     weight", "line 15.*second set"),
        ("blend.mps", "rhs       weight", "rhs       aroma ", "line 15.*twice"),
        ("blend.mps", "bnd       café", "tea", "line 19.*declared column"),
        ("blend.mps", "bitter    0.2 ", "bitter 0.2 $weigth 1\n*", "line 10.*not declared"),
        *[
            ("blend.lp", "+ café =", f"{term} =", f"line 8.*{words}")
            for term, words in SLIPS.items()
        ],
        ("blend.lp", "= 10", ">= 1e30", "line 8.*never hold"),
        ("blend.lp", "End", "Binary\narabica,\nEnd", "line 12.*ends in ','"),
        ("blend.lp", "End", "bin <= 3\nGeneral\nbin\ncafé\nEnd", "line 13.*variable or a section"),
        ("plane.mtx", "general", "symmetric", "must be square"),
        ("blend.mps", " UP", " SC", "line 19.*'SC'"),
        ("blend.mps", "BOUNDS", "BOUNDZ", "line 18.*BOUNDZ"),
        ("blend.mps", "ENDATA", "SOS\nENDATA", "line 20.*not linear"),
        ("blend.mps", "ENDATA", "ENDATA\nNAME again", "line 21.*after ENDATA"),
        (
            "blend.mps",
            "ENDATA",
            " LO bnd café 1e30\nENDATA",
            r"variable 1 \('café'\) can never hold",
        ),
        ("blend.lp", "4.5", "4,5", "line 7: '4,5'.*decimal point"),
        ("blend.lp", "= 10", "= 1O", "line 8: '1O'"),
        ("blend.lp", "= 10", "= 10 + arabica", "line 8.*one number"),
        ("blend.lp", "= 10", "= arabica", "line 8.*expected a number"),
        ("blend.lp", "+ 0.7 café", "0.7 café", "line 7.*expected a relation"),
        ("blend.lp", "+ café =", "+ [ café ^ 2 ] =", "line 8.*only linear"),
        ("blend.lp", "End\n", "", "without End"),
        ("blend.lp", "Subject To\n", "", "Subject To"),
        ("blend.lp", "End", "SOS\n s: S1:: café:1\nEnd", "line 12.*not linear"),
        ("plane.mtx", "1.5", "1,5", "line 4: '1,5'"),
        ("plane.mtx", "1.5", "1.5 7", "line 4"),
        ("plane.mtx", "2 2 -", "2 9 -", "line 5"),
        ("plane.mtx", "3 2 0.5\n", "", "truncated"),
        ("plane.mtx", "real", "complex", "complex"),
        ("plane.mtx", "3 2 4", "4 2 4", "A has 4 rows"),
        ("plane.mtx", "3 2 4", "3 2000000000000 4", "size limit"),
        ("plane.mtx", "3 2 4", "3 2 4000000000000", "size limit"),
    ],
)
def test_what_is_refused(edited, name, old, new, words):
    with pytest.raises(ValueError, match=f"(?i){name}: .*{words}"):
        edited(name, old, new)


def test_a_right_hand_side_by_name_and_an_encoding(tmp_path):
    shutil.copy(DATA / "plane.mtx", tmp_path)
    with pytest.raises(ValueError, match="--rhs"):
        lf.read(tmp_path / "plane.mtx")
    (tmp_path / "b.txt").write_text("1\n2\n3\n")
    assert lf.read(tmp_path / "plane.mtx", rhs=tmp_path / "b.txt").upper.tolist() == [1, 2, 3]
    (tmp_path / "m.lp").write_bytes(
        (DATA / "blend.lp").read_text("utf-8").replace("café", "чай").encode("cp1251")
    )
    assert lf.read(tmp_path / "m.lp", encoding="cp1251").column_names[1] == "чай"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"hello\n", "format is not"),
        (b"\x89PNG\0\0\1\2\3\4\5\6", "not a text file"),
        (gzip.compress(b"NAME" * 99)[:-9], "cut short"),
        (bz2.compress(b" " * 10**6), "unpacks to more than the size limit of 9,999 bytes"),
    ],
    ids=["empty", "prose", "binary", "cut", "bomb"],
)
def test_files_that_are_no_model(content, words, tmp_path):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(ValueError, match=words):
        lf.read(tmp_path / "file", max_bytes=9999)


@pytest.mark.parametrize("name", ["adlittle", "bandm", "boeing1", "e226", "forplan", "stair"])
def test_lp_files_that_highs_writes(name, tmp_path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(shared("netlib") / f"{name}.mps.gz"))
    highs.writeModel(str(tmp_path / "model.lp"))
    ours, original = lf.read(tmp_path / "model.lp"), lf.read(shared("netlib") / f"{name}.mps.gz")
    assert ours.shape[1] == original.shape[1]
    assert set(ours.A.data) == set(original.A.data)
    assert sorted(ours.hi) == sorted(original.hi)


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("size", [16, 17, 23, 40, 61])
def test_a_file_reads_alike_however_it_is_cut_into_blocks(edited, name, size, monkeypatch):
    monkeypatch.setattr("linfeas_gpu.io._source.BLOCK_BYTES", size)
    found = contents(edited(name, "\n", "\r\n"))
    assert {key: found[key] for key in SAMPLES[name]} == SAMPLES[name]


def test_reading_obeys_the_time_limit_and_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr("linfeas_gpu.io._source.BLOCK_BYTES", 64)
    with pytest.raises(TimeoutError, match="while reading"):
        lf.read(DATA / "blend.mps", time_limit=0)
    assert main(["solve", str(DATA / "blend.mps"), "--time-limit", "0", "--json"]) == 3
    assert '"reason": "time_limit"' in capsys.readouterr().out
    lf.read(DATA / "blend.mps", progress=True)
    assert "reading" in capsys.readouterr().err


FAULTS = json.loads((DATA / "faults/expected.json").read_text("utf-8"))


@pytest.mark.parametrize("case", FAULTS, ids=lambda case: case["file"])
def test_files_that_were_once_misread(case):
    path = DATA / "faults" / case["file"]
    outcome = ("feasible", "infeasible", "refused", "undecided")[main(["solve", str(path)])]
    assert outcome in case["allowed"], case["what"]
    if outcome != "refused":
        p, n = lf.read(path).shape
        assert (case.get("rows", p), case["columns"]) == (p, n)


def test_an_odd_row_among_many_keeps_the_others_and_its_line(tmp_path):
    rows = [f" r{i}: +1 x{i} -2 x{i + 1}\n +3 y <= {i}" for i in range(2000)]
    rows[5], rows[900] = " empty: = +0\n", " odd: 2x1 + 1\n >= 4"
    (path := tmp_path / "m.lp").write_text("\n".join(["min", "st", *rows, "end"]))
    model = lf.read(path)
    assert (model.A.nnz, model.lower[900], model.upper[5]) == (3 * 1998 + 1, 3, 0)
    assert model.upper[901:].tolist() == list(range(901, 2000))
    path.write_text(path.read_text().replace("-2 x1501", "-2 * x1501"))
    with pytest.raises(ValueError, match="line 3003"):
        lf.read(path)
