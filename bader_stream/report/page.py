"""report.html: one file that works offline."""

from pathlib import Path

from markupsafe import Markup

from bader_stream.posterior import set_summary, summary_text
from bader_stream.posterior.calling import CALL_LFSR, CALL_S_VALUE
from bader_stream.posterior.overview import overview
from bader_stream.posterior.selection import take
from bader_stream.report import genes
from bader_stream.report.figures import pictures
from bader_stream.report.templating import template
from bader_stream.store.records import Findings
from bader_stream.store.run_store import RunStore

_MOST_SETS = 2000
_MOST_LIBRARY_ROWS = 200


def render(store: RunStore, found: Findings) -> str:
    folder, run, about = store.path.parent, store.root, store.about
    # The plots share one pass over the results, which is cached by store.
    overview.cache_clear()
    data, context = {"genes": genes.gene_data(store)}, {}
    sets = set_summary.stored_enrichment(folder)
    if sets is not None:
        shown = take(sets, slice(_MOST_SETS))
        data["sets"] = {
            name: [text[:200] for text in own] if own.dtype == object else genes.plain_numbers(own)
            for name, own in shown.items()
        }
        context["sets"] = {
            "all": len(sets["size"]),
            "tested": int((sets["size"] > 0).sum()),
            "shown": len(shown["size"]),
            "lines": set_summary.summary_lines(sets),
            "directional": set_summary.directional(sets),
            "saturated": set_summary.saturated(sets),
        }
    data["groups"] = {"a": about.reference, "b": about.treatment}

    return template("report.html").render(
        run=store.progress,
        version=run.versions["bader-stream"],
        about=about,
        settings=store.settings,
        found=found,
        s_value=CALL_S_VALUE,
        lfsr=CALL_LFSR,
        converged=summary_text.converged(run, found),
        verdict=summary_text.verdict(run, found),
        warnings=summary_text.warning_lines(run, found, Path(folder.name)),
        pictures=pictures(store, sets),
        sets=context.get("sets"),
        genes_shown=len(data["genes"]["gene_id"]),
        sample_step=overview(store).step,
        libraries=about.libraries[:_MOST_LIBRARY_ROWS],
        most_libraries=genes.MOST_LIBRARIES_SHOWN,
        data=Markup(genes.as_json(data)),
    )
