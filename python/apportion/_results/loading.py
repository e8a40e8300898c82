import json
import os
from importlib import import_module
from typing import Any

from .. import _core

#: By a file's kind: the module and the name of its class. The families load only when one of their files does.
_CLASSES = {
    "best_group": ("._results.rankings", "BestGroup"),
    "bounds": (".logic", "Bounds"),
    "curves": ("._results.rankings", "Curves"),
    "estimate": (".games", "Estimate"),
    "explanation": ("._results.explanation", "Explanation"),
    "gradient": ("._results.rankings", "Gradient"),
    "graph_shapley": (".graph", "GraphShapley"),
    "interactions": ("._results.interactions", "Interactions"),
    "listing": ("._results.listing", "Listing"),
    "pairs": ("._results.interactions", "Pairs"),
    "pipeline_explanation": (".graph", "PipelineExplanation"),
    "ranking": ("._results.rankings", "Ranking"),
    "reason": (".logic", "Reason"),
    "reasons": (".logic", "Reasons"),
    "rules": (".trees", "Rules"),
    "selection": ("._results.selection", "Selection"),
    "summary": ("._results.summary", "Summary"),
    "top": ("._results.top", "Top"),
    "verdict": (".logic", "Verdict"),
}
#: The same for explanations whose features lie in a text, an image or an array.
_LAYOUTS = {
    "image": ("._results.segments", "ImageExplanation"),
    "shaped": ("._results.shaped", "ShapedExplanation"),
    "text": ("._results.words", "TextExplanation"),
}


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result that its `save`, or the command, wrote as Parquet or JSON. Nothing in the file is run.

    Parameters
    ----------
    path : path
        The file. One from an earlier release is read too.

    Returns
    -------
    Result
        Of the class that was saved, such as `Explanation` or `Selection`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import apportion as ap
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "values.json"
    >>> ap.Explanation([[1.5, -2.0]], 10).save(path)
    >>> ap.load(path).predictions.tolist()
    [9.5]
    """
    kind, parts, frame = _core.load_result(path)
    facts = json.loads(frame)
    facts = facts if isinstance(facts, dict) else {}
    layout = _LAYOUTS.get(str(facts.get("layout"))) if kind == "explanation" else None
    module, name = layout or _CLASSES[kind]
    return getattr(import_module(module, "apportion"), name)._from_parts(parts, facts)
