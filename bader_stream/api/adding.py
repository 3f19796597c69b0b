"""The fits that a folder holds, and whether a further one belongs with them. All is judged from stored numbers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, listed, quoted
from bader_stream.experiment.assembly import Experiment
from bader_stream.model.blocks import indicators
from bader_stream.model.priors import PAIRED_RHO
from bader_stream.options.settings import Settings
from bader_stream.storage.location import Location
from bader_stream.store import folder as folders
from bader_stream.store import several
from bader_stream.store.metadata import RunMetadata
from bader_stream.store.normalisation import SizeFactors
from bader_stream.store.run_store import RunStore


def full_name(metadata: RunMetadata) -> str:
    """A name for the fit's folder that gives both its value of `by` and its question."""
    question = metadata.contrast.name or metadata.contrast.title
    return f"{metadata.subset}_{question}" if metadata.subset else question


def _names(metadata: RunMetadata) -> list[str]:
    return [library.name for library in metadata.libraries]


def _shared(old: RunMetadata, new: RunMetadata) -> list[tuple[str, int, int]]:
    """Each library that both fits have, with its column in either."""
    old_columns = {name: column for column, name in enumerate(_names(old))}
    return [(name, old_columns[name], column) for column, name in enumerate(_names(new)) if name in old_columns]


def _is_same_question(old: RunMetadata, new: RunMetadata) -> bool:
    """For fits of one design. Its coding may differ, and so may the words of two releases."""
    if old.subset != new.subset or _names(old) != _names(new):
        return False
    pairs = zip(old.contrast.tested, new.contrast.tested, strict=True)
    same_numbers = all(one.shape == other.shape and np.allclose(one, other) for one, other in pairs)
    return same_numbers or (old.contrast.title, old.contrast.words) == (new.contrast.title, new.contrast.words)


def _model_facts(metadata: RunMetadata, settings: Settings) -> dict[str, Any]:
    """What all fits of a folder have in common, under the options that set it."""
    model = settings.model
    # Some designs hold ρ at this value unasked.
    fix = {name: value for name, value in sorted(model.fix.items()) if (name, value) != ("rho", PAIRED_RHO)}
    return {
        flag("model"): model.name,
        flag("dispersion"): model.dispersion,
        flag("fix"): ",".join(f"{name}={value}" for name, value in fix.items()),
        flag("sampler"): settings.sampler,
        flag("min_total"): metadata.min_total,
        flag("size_factors"): metadata.size_factor_source,
        flag("pseudobulk"): metadata.pseudobulk,
        flag("random"): metadata.contrast.random,
        flag("condition"): metadata.contrast.along if metadata.contrast.two_groups else "",
        "the kind of offsets": metadata.offsets.value,
    }


def _setting_differences(store: RunStore, new: RunMetadata, settings: Settings, hidden_is_auto: bool) -> Iterator[str]:
    old = store.metadata
    if old.contrast.two_groups != new.contrast.two_groups:
        yield f"The design differs: it was {_design_words(old)}, and is now {_design_words(new)}."
    if bool(old.subset) != bool(new.subset):
        yield f"The design differs: {flag('by')} was {'' if old.subset else 'not '}given."
    now = _model_facts(new, settings)
    for name, before in _model_facts(old, store.settings).items():
        if before != now[name]:
            yield f"The settings differ: {name} was {_shown(before)}, and is now {_shown(now[name])}."
    old_hidden, new_hidden = (len(run.hidden.explained) if run.hidden else 0 for run in (old, new))
    if old_hidden != new_hidden and not (hidden_is_auto and old.hidden):
        yield f"The settings differ: {flag('hidden_factors')} gave {old_hidden}, and now gives {new_hidden}."


def _shown(value: Any) -> str:
    return "not set" if value == "" else quoted(str(value))


def _design_words(metadata: RunMetadata) -> str:
    contrast = metadata.contrast
    words = quoted(contrast.formula, len(contrast.formula)) if contrast.formula else "two groups"
    return f"{words} with the blocks {listed(contrast.blocks)}" if contrast.blocks else words


def _sheet_differences(old: RunMetadata, new: RunMetadata) -> Iterator[str]:
    """Two groups may be set against a third, so only the levels that both fits have must keep their libraries."""
    old_groups, new_groups = ({each.name: each.group for each in run.libraries} for run in (old, new))
    unmatched = old_groups.keys() ^ new_groups.keys()
    if new.contrast.two_groups:
        levels = set(old_groups.values()) & set(new_groups.values())
        groups = old_groups | new_groups
        unmatched = {name for name in unmatched if groups[name] in levels}
    if unmatched:
        yield f"The sheet differs: only one of the two has {listed(sorted(unmatched))}."
    columns = {title: (old.sheet[title], new.sheet[title]) for title in old.sheet if title in new.sheet}
    # Size factors are compared apart, as their scale does not count.
    columns.pop(old.size_factor_source, None)
    if old.contrast.along == new.contrast.along and old.contrast.levels and new.contrast.levels:
        columns[old.contrast.along] = (old.contrast.groups, new.contrast.groups)
    for title, (before, now) in columns.items():
        for name, old_column, new_column in _shared(old, new):
            if before[old_column] != now[new_column]:
                change = f"was {quoted(before[old_column])}, and is now {quoted(now[new_column])}"
                yield f"The sheet differs: {quoted(title)} of {quoted(name)} {change}."


def _effects(matrix: NDArray, metadata: RunMetadata) -> NDArray:
    """The design's columns and its blocks', each of length 1."""
    columns = np.hstack([matrix, *(indicators(metadata.sheet[block]) for block in metadata.contrast.blocks)])
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, 1)


def _spans(basis: NDArray, columns: NDArray) -> bool:
    return np.allclose(basis @ np.linalg.lstsq(basis, columns, rcond=None)[0], columns, atol=1e-6)


def _has_same_design(store: RunStore, experiment: Experiment) -> bool:
    """Two formulas are the same design if their columns span the same space, whatever their order and baselines."""
    old, new = store.metadata, experiment.metadata
    matrix = experiment.comparison.matrix
    if matrix is None:
        return set(old.contrast.blocks) == set(new.contrast.blocks)
    if old.subset != new.subset:
        return "".join(old.contrast.formula.split()) == "".join(new.contrast.formula.split())
    before = _effects(store.read("constant_data/design"), old)
    now = _effects(matrix.values, new)
    return _spans(before, now) and _spans(now, before)


def _count_differences(store: RunStore, experiment: Experiment) -> Iterator[str]:
    """In the genes, and in the libraries that both fits have. It takes one pass over the counts."""
    old, new = store.metadata, experiment.metadata
    if old.genes != new.genes:
        yield f"The counts differ: they had {old.genes:,} genes, and now have {new.genes:,}."
        return
    shared = _shared(old, new) if old.subset == new.subset else []
    old_columns = [column for _, column, _ in shared]
    new_columns = [column for _, _, column in shared]
    has_same_libraries = len(shared) == len(old.libraries) == len(new.libraries)
    rows = slice(0, 0)
    for batch in experiment.spool:
        rows = slice(rows.stop, rows.stop + len(batch.values))
        genes = batch.labels["gene"].to_pylist()
        for before, now in zip(store.read("observed_data/gene", rows).tolist(), genes, strict=True):
            if before != now:
                yield f"The counts differ: {quoted(now)} stands where {quoted(before)} did."
        if not shared:
            continue
        differs = store.read("observed_data/counts", rows)[:, old_columns] != batch.values[:, new_columns]
        for row, column in np.argwhere(differs):
            yield f"The counts differ, first for {quoted(genes[row])} in {quoted(shared[column][0])}."
        if old.offsets and has_same_libraries:
            offsets = np.asarray(experiment.offsets(batch))[:, new_columns]
            if not np.allclose(store.read("observed_data/offset", rows)[:, old_columns], offsets, equal_nan=True):
                yield "The counts' offsets or lengths differ."


def _size_factor_differences(old: RunMetadata, new: RunMetadata) -> Iterator[str]:
    """Only where the user decides them, and up to their scale. Estimates may change from one release to the next."""
    shared = _shared(old, new)
    has_same_libraries = len(shared) == len(old.libraries) == len(new.libraries)
    are_given = old.size_factors is SizeFactors.SHEET
    are_from_controls = old.size_factors is SizeFactors.CONTROL_GENES and has_same_libraries
    if shared and (are_given or are_from_controls):
        ratios = [old.libraries[one].size_factor / new.libraries[other].size_factor for _, one, other in shared]
        if not np.allclose(ratios, ratios[0]):
            yield "The size factors differ."


class StoredFits:
    """The fits in a folder, whose lock the caller holds."""

    def __init__(self, folder: Location) -> None:
        self.folder = folder
        self.index = None if folders.holds_run(folder) else several.read_index(folder)
        names = self.index.runs if self.index else [""]
        self.stores = {name: RunStore(several.run_folder(folder, name) / folders.STORE) for name in names}
        self._compared: set[tuple[str, ...]] = set()
        """The value of `by` and the libraries of each part whose counts have been compared."""

    def _differences(self, experiment: Experiment, settings: Settings, hidden_is_auto: bool) -> Iterator[str]:
        """Each step takes for granted that those before it found nothing."""
        new = experiment.metadata
        alike = [store for store in self.stores.values() if store.metadata.subset == new.subset]
        # One fit stands for all that have its libraries.
        peers = {tuple(_names(store.metadata)): store for store in alike or list(self.stores.values())[:1]}
        for store in peers.values():
            old = store.metadata
            yield from _setting_differences(store, new, settings, hidden_is_auto)
            if alike:
                yield from _sheet_differences(old, new)
                yield from _size_factor_differences(old, new)
            if not _has_same_design(store, experiment):
                if _design_words(old) == _design_words(new):
                    yield f"The sheet differs in the columns of the design {_design_words(new)}."
                yield f"The design differs: it was {_design_words(old)}, and is now {_design_words(new)}."
        part = (new.subset, *_names(new))
        if part not in self._compared:
            for store in peers.values():
                yield from _count_differences(store, experiment)
            self._compared.add(part)

    def check_belongs(self, experiment: Experiment, settings: Settings, *, hidden_is_auto: bool) -> None:
        """Refuse a fit of other counts, or with another sheet, design or model."""
        for difference in self._differences(experiment, settings, hidden_is_auto):
            raise InputError(
                f"{flag('add', True)} needs the input and the model of the fits in {self.folder}. {difference} "
                f"Give what they were given, or choose another {flag('out')}."
            )

    def answers(self, metadata: RunMetadata) -> bool:
        """Whether one of the fits is for this question."""
        return any(_is_same_question(store.metadata, metadata) for store in self.stores.values())
