"""Missing values, numbers and levels in a sheet's cells."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.inputs import read
from support.paths import MISREAD

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.missing import Holds, are_missing, is_missing
from bader_stream.experiment.assembly import read_experiment
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.text.measurements import decimal_mark
from bader_stream.reading.text.numbers import as_number

NAMES = [f"s{index + 1}" for index in range(12)]
ALWAYS_MISSING = ["NA", "N/A", "n/a", "#N/A", "#REF!", "#DIV/0!", "<NA>", "NaN", "?", "."]


def compared(values, **options):
    """Twelve libraries in pairs of ctl and trt. The column x has each value for an equal run of them."""
    counts = pd.DataFrame(np.random.default_rng(0).poisson(50, (20, 12)), [f"g{i}" for i in range(20)], NAMES)
    sheet = pd.DataFrame({"sample": NAMES, "condition": ["ctl", "trt"] * 6, "x": np.repeat(values, 12 // len(values))})
    options = options if "contrast" in options else {"reference": "ctl"} | options
    with read_experiment(counts, sheet, InputOptions(**options), None) as experiment:
        return experiment.comparison


def variable(values, **options):
    return compared(values, design="~ x + condition", **options).matrix.variables["x"]


def warnings_in(caplog):
    return " ".join(record.getMessage() for record in caplog.records if record.levelname == "WARNING")


def test_a_word_for_nothing_is_missing_unless_it_is_a_name_there():
    words = ["", " NA ", "nan", "na", "null", "none", "-", "Na", "0", "NANOG"]
    kept = {
        Holds.ANYTHING: ["0", "NANOG"],
        Holds.LEVELS: ["null", "none", "-", "Na", "0", "NANOG"],
        Holds.GENES: ["nan", "na", "0", "NANOG"],
    }
    for holds, names in kept.items():
        assert [word for word in words if not is_missing(word, holds)] == names
        assert np.array(words)[~are_missing(arrow.from_texts(words), holds)].tolist() == names


@pytest.mark.parametrize("word", ALWAYS_MISSING)
def test_a_missing_value_is_no_block_and_no_level(word):
    for options in ({"block": "x"}, {"design": "~ x + condition"}):
        with pytest.raises(InputError, match=r"row 5, column 'x': the value is missing"):
            compared(["d1", word, "d3"], **options)


def test_a_missing_value_gets_no_fit_of_its_own(command, tmp_path):
    sheet = pd.DataFrame({"sample": NAMES, "condition": ["ctl", "trt"] * 6, "x": np.repeat(["a", "N/A", "null"], 4)})
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    counts = MISREAD / "design-level-null" / "counts.tsv"
    status, _, said = command("check", counts, "--samples", tmp_path / "sheet.csv", "--reference", "ctl", "--by", "x")
    assert status == 0 and "'N/A' are in no fit" in said and "For 'null'" in said and "For 'N/A'" not in said


def test_a_doubtful_block_is_kept_with_a_warning(caplog):
    assert compared(["d1", "-", "d3"], block="x").sheet["x"].count("-") == 4
    assert "'-' is taken as a level" in warnings_in(caplog)


@pytest.mark.parametrize("values", [["+", "-"], ["WT", "null"], ["none", "low", "high"]])
def test_usual_levels_need_no_warning(values, caplog):
    assert sorted(variable(values).levels) == sorted(values)
    assert not warnings_in(caplog)


def test_a_contrast_makes_a_level_of_what_it_names():
    (contrast,) = compared(["EU", "NA", "AS"], contrast="x,NA,EU").contrasts
    assert (contrast.reference, contrast.treatment) == ("EU", "NA")


@pytest.mark.parametrize("word", ["-", "null"])
def test_a_gap_among_measurements_is_missing(word):
    with pytest.raises(InputError, match="the value is missing"):
        variable(["3.5", word, "4.1", "7.2"])


def test_a_null_genotype_is_a_level(caplog):
    case = MISREAD / "design-level-null"
    options = InputOptions(design="~ genotype", contrast="genotype,null,WT")
    with read_experiment(case / "counts.tsv", case / "samples.csv", options, None) as experiment:
        (run,) = experiment.runs()
        groups = {library.name: library.group for library in run.metadata.libraries}
    assert [name for name in NAMES if groups[name] == "null"] == ["s3", "s6", "s9", "s12"]
    assert [name for name in NAMES if groups[name] == "WT"] == ["s1", "s4", "s7", "s10"]
    assert not warnings_in(caplog)


@pytest.mark.parametrize(
    ("case", "column", "warning"),
    [
        ("design-level-case", "sex", "count as different levels: 'F', 'f'; 'M', 'm'"),
        ("design-dates-as-slope", "RNA_extraction_date", "its numbers look like codes"),
    ],
)
def test_slips_in_a_design_get_a_warning(case, column, warning, caplog):
    read(
        MISREAD / case / "counts.tsv",
        MISREAD / case / "samples.csv",
        design=f"~ {column} + condition",
        reference="ctrl",
    )
    assert warning in warnings_in(caplog)


@pytest.mark.parametrize("twins", [["d1", "D1"], ["day 1", "day_1"], ["1", "01"]])
@pytest.mark.parametrize("option", ["block", "where"])
def test_levels_that_are_nearly_alike_get_a_warning(twins, option, caplog):
    compared([*twins, "other"], **{option: "x" if option == "block" else {"x": twins[0]}})
    assert f"different levels: {twins[0]!r}, {twins[1]!r}" in warnings_in(caplog)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (["20230111", "20230215", "20240102"], True),
        (["230111", "230215", "240102"], True),
        (["1112023", "15022023", "2012024"], True),
        (["007", "012", "031"], True),
        (["23", "45", "67"], False),
        (["21345678", "18765432", "30456789"], False),
    ],
)
def test_dates_and_codes_are_known_whatever_their_title(values, codes, caplog):
    assert not variable(values).levels
    assert ("look like codes" in warnings_in(caplog)) == codes


@pytest.mark.parametrize(
    ("values", "decimal", "numbers"),
    [
        (["950", "1,200", "12,500"], "point", [950, 1200, 12500]),
        (["950", "1.200", "12.500"], "comma", [950, 1200, 12500]),
        (["950.5", "1,200", "12,500"], None, [950.5, 1200, 12500]),
        (["950", "1,200", "1,250,000"], None, [950, 1200, 1250000]),
        (["950", "1 200", "12 500"], None, [950, 1200, 12500]),
        (["0,5", "1,200", "-12,5"], None, [0.5, 1.2, -12.5]),
        (["1", "1.125", "2.375"], None, [1, 1.125, 2.375]),
        (["0.5", "1.125", "2.375"], "comma", [0.5, 1.125, 2.375]),
    ],
)
def test_covariates_are_written_as_counts_are(values, decimal, numbers):
    assert set(variable(values, decimal=decimal).numbers) == set(numbers)


@pytest.mark.parametrize("values", [["950", "1,200", "12,500"], ["950", "1.234", "12.567"], ["5", "1.200", "2.500"]])
@pytest.mark.parametrize("options", [{"design": "~ x + condition"}, {"size_factors": "x"}])
def test_a_doubtful_mark_gets_the_question(values, options):
    with pytest.raises(InputError, match=r"row 5, column 'x'.*thousands separator.*decimal='point'"):
        compared(values, **options)


def test_size_factors_with_thousands():
    factors = compared(["950,000", "1,200,000", "2,000,000"], size_factors="x").given_size_factors
    given = np.array([950_000, 1_200_000, 2_000_000])
    # Factors so far from 1 are divided by their geometric mean.
    assert np.unique(factors) == pytest.approx(given / np.exp(np.log(given).mean()))


def test_options_give_numbers_as_the_sheet_does():
    doses = ["950", "1,200", "12,500"]
    slope = variable(doses, decimal="point")
    assert [slope.value(text, "at") for text in ("1,200", "1200", "1 200", 1.125)] == [1200, 1200, 1200, 1.125]
    with pytest.raises(InputError, match="could be 50 or 50000"):
        slope.value("50,000", "at")
    assert variable(doses, decimal="point", baseline="x=1200").levels == ["1,200", "950", "12,500"]
    assert sorted(compared(doses, decimal="point", where="x=1200").libraries) == ["s5", "s6", "s7", "s8"]
    assert sorted(compared(["0.50", "1.0", "2.0"], where="x=1").libraries) == ["s5", "s6", "s7", "s8"]


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.integers(1, 10**7), min_size=2, max_size=8), st.integers(100, 999), st.sampled_from(",. '"))
def test_thousands_beside_hundreds_are_read_rightly_or_asked_about(numbers, hundreds, separator):
    numbers = [hundreds, *(number for number in numbers if number >= 100)]
    cells = [f"{number:,}".replace(",", separator) for number in numbers]
    try:
        mark = decimal_mark(cells, None, str)
    except InputError:
        mark = decimal_mark(cells, "comma" if separator == "." else "point", str)
    assert [as_number(cell, mark) for cell in cells] == numbers
