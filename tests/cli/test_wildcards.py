"""The command expands wildcards itself, for shells that do not."""

from support.stored_runs import touch

from bader_stream.cli.wildcards import expanded


def test_wildcards(tmp_path, monkeypatch, command, simulated):
    monkeypatch.chdir(tmp_path)
    touch(tmp_path, "b.tsv", "a.tsv", ".a.tsv", "~$a.tsv", "day[1]/s1/quant.sf", "?.csv", "x.csv")
    assert expanded(["*.tsv", "plain", "?.csv"]) == ["a.tsv", "b.tsv", "plain", "?.csv"]
    assert expanded(["day[1]/*/quant.sf"]) == ["day[1]/s1/quant.sf"]
    options = ("--samples", simulated / "samples.csv", "--reference", "A")
    assert command("check", simulated / "count*.tsv", *options)[0] == 0
    status, _, messages = command("run", "*.txt", *options, "--out", "run")
    assert status == 2 and "No file matches '*.txt'" in messages
