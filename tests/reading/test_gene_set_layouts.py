"""Gene sets in every layout, told apart by the run's own genes."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.inputs import example_counts, example_sheet

import bader_stream as bs
from bader_stream.posterior.labels import Labels, finder, search
from bader_stream.reading.gene_sets import read_gene_sets

IDS = [f"ENSG{i:011}" for i in range(40)]
SYMBOLS = [f"SYM{i}" for i in range(38)] + ["SET", "na"]
SETS = {f"PATH_{k}": SYMBOLS[5 * k : 5 * k + 5] for k in range(4)}
PAIRS = [(name, gene) for name, genes in SETS.items() for gene in genes]
ID_OF = dict(zip(SYMBOLS, IDS, strict=True))


def labels(*columns):
    return [Labels(list(columns), np.ones(len(columns[0]), bool))]


def text(rows, delimiter="\t"):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def by_row(pattern, between="\t"):
    return "".join(pattern.format(name, between.join(genes)) + "\n" for name, genes in SETS.items())


def by_pair(pattern):
    return "".join(
        pattern.format(set=name, gene=gene, id=ID_OF[gene], n=n) + "\n" for n, (name, gene) in enumerate(PAIRS)
    )


@pytest.fixture(scope="module")
def sets_of(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sets")

    def read(given, name="sets.txt", genes=(IDS, SYMBOLS)):
        if isinstance(given, str):
            (folder / name).write_text(given, "utf-8")
            given = folder / name
        return read_gene_sets(given, None, finder(lambda: labels(*genes)))

    return read


LAYOUTS = {
    "gmt": by_row("{}\tna\t{}"),
    "no descriptions": by_row("{}\t{}"),
    "unclosed quotes": by_row('{}\t"5 prime\t{}'),
    "one unclosed quote, last": by_row("{}\tx\t{}").replace("PATH_3\tx", 'PATH_3\t"x'),
    "genes in descriptions": by_row("{}\ttargets of SYM30, SYM31\t{}"),
    "rows with a header": "set,g1,g2,g3,g4,g5\n" + by_row("{},{}", ","),
    "weights": by_row("{}\t\t{},1.0\t", ",0.5\t"),
    "gmx": text([SETS, ["na"] * 4, *zip(*SETS.values(), strict=True)]),
    "columns": text([SETS, *zip(*SETS.values(), strict=True)], ","),
    "columns from R": pd.DataFrame(SETS).reindex(range(7)).to_csv(na_rep="NA"),
    "gene first": by_pair("{gene}\t{set}"),
    "unknown titles": "Gen;Signalweg\n" + by_pair("{gene};{set}"),
    "biomart": "Gene name\tGO term accession\tGene stable ID\n" + by_pair("{gene}\t{set}\t{id}") + "SYM30\t\tx\n",
    "two kinds of ID": by_pair("{set},{gene},{id}"),
    "scores": by_pair("0.{n},{gene},human,{set}"),
    "msigdbr": "gs_cat,gs_name,gene_symbol,gs_id\n" + by_pair("H,{set},{gene},M{set}"),
    "write.table": '"term" "gene"\n' + by_pair('"{n}" "{set}" "{gene}"'),
    "header twice": 2 * ("set,gene\n" + by_pair("{set},{gene}")),
    "header as comment": "#tax\tGeneID\tpathway\n" + by_pair("9606\t{gene}\t{set}"),
    "no-break space": by_pair("{set},{gene}").replace("PATH_0,SYM4", "\u201cPATH\u200b_0\u201d,SYM4\u00a0"),
    "lists": "set,genes\n" + by_row("{},{}", ";"),
    "quoted lists": by_row('{},"{}"', ", "),
    "clusterProfiler": "ID\tDescription\tp\tgeneID\tCount\n" + by_row("{0}\tof {0}\t0.1\t{1}\t5", "/"),
    "matrix": text(
        [["gene", *SETS], *([gene, *(int(gene in genes) for genes in SETS.values())] for gene in SYMBOLS[:25])]
    ),
    "json": json.dumps(SETS, indent=1),
    "msigdb": json.dumps(
        {n: {"pmid": "1", "geneSymbols": genes, "filteredBySimilarity": []} for n, genes in SETS.items()}
    ),
    "json weights": json.dumps({name: dict.fromkeys(genes, 1.0) for name, genes in SETS.items()}),
    "json records": json.dumps([{"name": name, "genes": genes} for name, genes in SETS.items()]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(sets_of, layout, caplog):
    assert sets_of(LAYOUTS[layout]) == SETS
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_objects_and_workbooks(sets_of, tmp_path):
    long = pd.DataFrame(PAIRS, columns=["a", "b"])
    for frame in (
        long,
        long[["b", "a"]],
        long.set_index("a"),
        pd.DataFrame(PAIRS),
        pd.DataFrame(SETS),
        pd.Series(SETS),
    ):
        assert sets_of(frame) == SETS
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "sets.xlsx") as book:
        pd.DataFrame({"note": ["made today"]}).to_excel(book, sheet_name="about")
        for name, genes in SETS.items():
            pd.DataFrame({"gene": genes}).to_excel(book, sheet_name=name, index=False)
    assert sets_of(tmp_path / "sets.xlsx") == SETS


def test_sets_named_after_genes(sets_of):
    sets = {"SYM30": SYMBOLS[:3], "SYM31": SYMBOLS[3:6]}
    pairs = [(name, gene) for name, genes in sets.items() for gene in genes]
    assert sets_of(text([name, name, *genes] for name, genes in sets.items()), "tf.gmt") == sets
    assert sets_of(text([name, "", *genes] for name, genes in sets.items())) == sets
    assert sets_of(text(pairs)) == sets_of(text([("target", "tf"), *(pair[::-1] for pair in pairs)])) == sets
    columns = text([sets, *zip(*sets.values(), strict=True)])
    assert sets_of(columns, "tf.gmx") == sets
    with pytest.raises(bs.InputError, match=r"a row or a column.*\.gmx"):
        sets_of(columns)


def test_ids_that_are_numbers(sets_of):
    genes = ([str(i) for i in range(1, 99)],)
    sets = {"a": ["10", "11", "12"], "b": ["20", "21"]}
    for content in ("a\t3\t10\t11\t12\nb\t2\t20\t21\n", "a\t10,11,12\nb\t20,21\n", "10,a\n11,a\n12,a\n20,b\n21,b\n"):
        assert sets_of(content, genes=genes) == sets


def test_msigdbs_page_of_one_set(sets_of):
    assert sets_of("STANDARD_NAME\tH\nPMID\t1\nGENE_SYMBOLS\tSYM1,,SYM2\n") == {"H": ["SYM1", "SYM2"]}


def test_a_gmt_that_hardly_matches_is_no_table(sets_of):
    found = sets_of("a\tna\tSYM1\tp\na\tna\tq\tr\nb\tna\tSYM2\ts\n", "sets.gmt")
    assert found == {"a": ["SYM1", "p", "q", "r"], "b": ["SYM2", "s"]}


def test_annotation_files(sets_of):
    sets = {"GO:0000001": ["SYM1", "SYM2"], "GO:0000002": ["SYM1"]}
    assert sets_of("SYM1\tGO:0000001, GO:0000002\nSYM2\tGO:0000001\n") == sets
    rows = [("SYM1", "enables", 1, "IEA"), ("SYM2", "enables", 1, "IDA"), ("SYM1", "part_of", 2, "IDA")]
    rows.append(("SYM3", "NOT|enables", 2, "IEA"))
    assert (
        sets_of("!gaf-version: 2.2\n" + text(("DB", "P" + g, g, q, f"GO:000000{t}", e) for g, q, t, e in rows)) == sets
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text((gene, f"a{n % 2}", f"b{n % 3}") for n, gene in enumerate(SYMBOLS)), "could each name the sets.*'set'"),
        ("gene,lfc\n" + by_pair("{gene},0.{n}"), "no other column groups them"),
        ("set,gene\none,SYM1\n,SYM2\ntwo,SYM3\n,SYM4\n", "line 3.*merged"),
        (json.dumps(SETS)[:50], "line 1, column .*cut short"),
        ("// mine\n" + json.dumps(SETS), "line 1, column 1: the JSON"),
        ('{"a": 3}', "'a' is not a list"),
        ("<!DOCTYPE html>\n", "web page"),
    ],
)
def test_refusals(sets_of, content, words):
    with pytest.raises(bs.InputError, match=words):
        sets_of(content)


@given(
    members=st.lists(
        st.lists(st.sampled_from(SYMBOLS[:38]), min_size=3, max_size=9, unique=True), min_size=2, max_size=6
    ),
    absent=st.lists(st.integers(0, 9), min_size=6, max_size=6),
    layout=st.sampled_from(["rows", "columns", "long", "turned", "lists"]),
    extra=st.booleans(),
    delimiter=st.sampled_from("\t,;"),
)
def test_any_sets_in_any_layout(sets_of, members, absent, layout, extra, delimiter):
    sets = {f"set {k}": [*genes[: absent[k]], f"LOST{k}", *genes[absent[k] :]] for k, genes in enumerate(members)}
    rows = [[name, *["about it"] * extra, *genes] for name, genes in sets.items()]
    pairs = [("what", "which")] * extra + [(name, gene) for name, genes in sets.items() for gene in genes]
    table = {
        "rows": rows,
        "columns": pd.DataFrame(rows).T.fillna("").to_numpy(),
        "long": pairs,
        "turned": [pair[::-1] for pair in pairs],
        "lists": [("what", "which")] * extra + [(name, "|".join(genes)) for name, genes in sets.items()],
    }[layout]
    found = sets_of(text(table, delimiter))
    assert {name: set(genes) & {*SYMBOLS} for name, genes in found.items()} == dict(
        zip(sets, map(set, members), strict=True)
    )


def test_case_is_ignored_where_it_leaves_no_doubt():
    genes = labels(["Abc1", "dl", "Dl", "Sox", "ENSG01", "caf\u00e9", "na"])
    wanted = {"ABC1", "dl", "DL", "Sox", "sox", "ENSG01.7", "'cafe\u0301'", "NA"}
    rows = {
        name: [match.row for match in matches] for name, matches in search(lambda: genes, wanted, lenient=True).items()
    }
    assert rows == {"ABC1": [0], "dl": [1], "Sox": [3], "ENSG01.7": [4], "'cafe\u0301'": [5]}
    assert set(search(lambda: genes, wanted)) == {"dl", "Sox", "'cafe\u0301'"}


def test_a_poor_match_is_a_warning_that_the_run_keeps(tmp_path, caplog):
    (tmp_path / "sets.gmx").write_text("one\ttwo\nG1\tG4\nG2\tx\ny\tz\nu\tv\n")
    options = {"reference": "ctl", "warmup": 20, "draws": 10, "report": False, "quiet": True, "min_total": 1}
    fit = bs.fit(example_counts(), example_sheet(), gene_sets=tmp_path / "sets.gmx", out=tmp_path / "run", **options)
    assert any("Only 3 of the 8 IDs" in warning for warning in fit.warnings)
    caplog.clear()
    assert fit.enrich(tmp_path / "sets.gmx", quiet=True).set_index("gene_set")["size"].to_dict() == {"one": 2, "two": 1}
    assert "Only 3 of the 8 IDs" in caplog.text
    assert fit.results(genes=["\u201cg1\u201d\u00a0"]).gene_id.tolist() == ["g1"]
