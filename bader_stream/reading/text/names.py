"""Match the sheet's sample names with the counts' library names, which tools and people change."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

from bader_stream.base.alike import alike

# File systems allow 255 characters. The cut bounds the time that the pattern takes on a cell that is no file's name.
_LONGEST_FILE_NAME = 300
_FILE_ENDING = re.compile(
    r"([._-]?(aligned\.(sortedbycoord|totranscriptome)\.out|aligned\.out|readspergene\.out\.tab)"
    # TEtranscripts marks each file as treatment or control.
    r"|\.(bam|sam)\.[tc]"
    r"|[._-](bam|sam|cram|gz|bz2|xz|txt|tsv|tab|csv|sf|sorted|sort|markdup|dedup|fastq|fq"
    r"|genes\.results|isoforms\.results|htseq|dexseq|featurecounts|counts?|quant|abundance|gene_reads|gct))+$",
    re.IGNORECASE,
)


def clean(text: str) -> str:
    """The text without the spaces and invisible marks around it."""
    return text.strip().strip("\ufeff\u200b").strip()


def natural_order(name: str) -> tuple[str, str]:
    """A sort key that puts S2 before S10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(30), name), name


def file_stem(path: str) -> str:
    """`bam/S1.sorted.bam` gives `S1`."""
    name = re.split(r"[/\\]", path)[-1]
    return _FILE_ENDING.sub("", name[-_LONGEST_FILE_NAME:])


def _any_case(name: str) -> str:
    return alike(name).casefold()


def _as_r_would(name: str) -> str:
    """R turns punctuation into dots, and puts X before a leading digit."""
    dotted = re.sub(r"[\W_]", ".", _any_case(name))
    return re.sub(r"^x(?=[\d.])", "", dotted)


def _as_a_file(name: str) -> str:
    return _as_r_would(file_stem(alike(name)))


def _as_a_number(name: str) -> str:
    """A spreadsheet turns 007 into 7."""
    key = _as_a_file(name)
    return key.lstrip("0") if key.isdigit() else key


# Ways to compare names, from the strictest to the loosest.
_KEYS: tuple[Callable[[str], str], ...] = (str, alike, _any_case, _as_r_would, _as_a_file, _as_a_number)


class Names:
    """A set of names that is lenient about spelling."""

    def __init__(self, names: Iterable[str]) -> None:
        self._keys = {_as_a_number(name) for name in names} - {""}

    def __bool__(self) -> bool:
        return bool(self._keys)

    def __contains__(self, name: str) -> bool:
        return bool(self._keys) and _as_a_number(name) in self._keys


def _grouped(names: Sequence[str], among: Iterable[int], key: Callable[[str], str]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for index in among:
        groups[key(names[index])].append(index)
    return groups


def _matches_inside_paths(
    samples: Sequence[str], libraries: Sequence[str], free_samples: set[int], free_libraries: set[int]
) -> dict[int, int]:
    """By a sample's name as whole words inside a path, such as S1 in out/S1/accepted_hits.bam."""
    paths = {i: f".{_as_r_would(libraries[i])}." for i in free_libraries if file_stem(libraries[i]) != libraries[i]}
    if not paths:
        return {}
    candidates = {}
    for sample in free_samples:
        words = f".{_as_r_would(samples[sample])}."
        if not words.strip(".").isdigit():
            candidates[sample] = [library for library, path in paths.items() if words in path]
    claims = Counter(library for found in candidates.values() for library in found)
    return {sample: found[0] for sample, found in candidates.items() if len(found) == 1 and claims[found[0]] == 1}


def match(samples: Sequence[str], libraries: Sequence[str]) -> dict[int, int]:
    """Sample index to library index. Each looser rule sees only what is left, and pairs only one with one."""
    pairs: dict[int, int] = {}
    free_samples = {index for index, name in enumerate(samples) if name}
    free_libraries = set(range(len(libraries)))
    for key in _KEYS:
        if not free_samples:
            break
        libraries_by_key = _grouped(libraries, free_libraries, key)
        for text, alike_samples in _grouped(samples, free_samples, key).items():
            alike_libraries = libraries_by_key.get(text, [])
            if text and len(alike_samples) == len(alike_libraries) == 1:
                sample, library = alike_samples[0], alike_libraries[0]
                pairs[sample] = library
                free_samples.remove(sample)
                free_libraries.remove(library)
    return pairs | _matches_inside_paths(samples, libraries, free_samples, free_libraries)
