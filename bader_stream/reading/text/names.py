"""Match the sheet's sample names with the counts' library names, which tools and people change."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from bader_stream.base.alike import alike

_FILE_ENDING = re.compile(
    r"([._-]?(aligned\.(sortedbycoord|totranscriptome)\.out|aligned\.out|readspergene\.out\.tab)"
    r"|[._-](bam|sam|cram|gz|bz2|xz|txt|tsv|tab|csv|sf|sorted|sort|markdup|dedup|fastq|fq"
    r"|genes\.results|isoforms\.results|htseq|dexseq|featurecounts|counts?|quant|abundance|gene_reads|gct))+$",
    re.IGNORECASE,
)


def clean(text: str) -> str:
    """Without the spaces and invisible marks around it."""
    return text.strip().strip("\ufeff\u200b").strip()


def natural_order(name: str) -> tuple[str, str]:
    """A sort key that puts S2 before S10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(30), name), name


def file_stem(path: str) -> str:
    """`bam/S1.sorted.bam` gives `S1`."""
    return _FILE_ENDING.sub("", re.split(r"[/\\]", path)[-1][-300:])


def _any_case(name: str) -> str:
    return alike(name).casefold()


def _as_r_would(name: str) -> str:
    """R turns punctuation into dots, and puts X before a leading digit."""
    return re.sub(r"^x(?=[\d.])", "", re.sub(r"[\W_]", ".", _any_case(name)))


def _as_a_file(name: str) -> str:
    return _as_r_would(file_stem(alike(name)))


def _as_a_number(name: str) -> str:
    """A spreadsheet turns 007 into 7."""
    key = _as_a_file(name)
    return key.lstrip("0") if key.isdigit() else key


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


def match(samples: Sequence[str], libraries: Sequence[str]) -> dict[int, int]:
    """Sample index to library index. Each looser rule sees only what is left, and pairs only one with one."""
    pairs: dict[int, int] = {}
    free_samples, free_libraries = {i for i, name in enumerate(samples) if name}, set(range(len(libraries)))

    def pair(sample: int, library: int) -> None:
        pairs[sample] = library
        free_samples.remove(sample)
        free_libraries.remove(library)

    for key in _KEYS:
        if free_samples:
            theirs = _grouped(libraries, free_libraries, key)
            for text, ours in _grouped(samples, free_samples, key).items():
                if text and len(ours) == len(theirs.get(text, ())) == 1:
                    pair(ours[0], theirs[text][0])

    # Last, a sample's name as whole words inside a path, such as S1 in out/S1/accepted_hits.bam.
    paths = {i: f".{_as_r_would(libraries[i])}." for i in free_libraries if file_stem(libraries[i]) != libraries[i]}
    inside = {}
    for sample in free_samples if paths else ():
        words = f".{_as_r_would(samples[sample])}."
        inside[sample] = [i for i, path in paths.items() if words in path and not words.strip(".").isdigit()]
    claimed = [library for found in inside.values() for library in found]
    for sample, found in inside.items():
        if len(found) == 1 and claimed.count(found[0]) == 1:
            pair(sample, found[0])
    return pairs
