"""The facts of the Python API."""

import inspect
import re

import restock

MEMBERS = {
    "Comparison": "figures",
    "Controller": "step pins plan_now retune change_fleet fleet policy layout rounds",
    "Fleet": "names index capacity origin_ms latency_ms assumptions",
    "Layout": "route groups eviction down",
    "Log": "of frames close format requests skipped objects bytes distinct_bytes nodes start end "
    "observed_local_hit_ratio",
    "Summary": "start end",
    "Update": "time round cause pinned unpinned keys layout",
}
"""What is promised of each class. Its other members are for restock's own packages."""


def facts(log_file):
    for name in restock.__all__:
        export = getattr(restock, name)
        yield f"python restock.{name}"
        if inspect.isfunction(export) or export is restock.Controller:
            yield from _signature(name, export)
    settings = restock.Settings()
    with restock.read_logs(log_file) as log:
        yield f"python with Log gives {type(log).__name__}"
        fleet = restock.build_fleet(settings.fleet, log.nodes)
        controller = restock.Controller(fleet, settings.policy)
        update, [summary, *_] = controller.pins(), restock.summaries(log, settings)
        comparison = restock.compare(log, settings, ["edge-lru"])
        for name, kind in next(log.frames()).schema.items():
            yield f"python Log.frames() column {name}: {kind}"
    for instance in log, fleet, controller, update, update.layout, summary, comparison:
        yield from _members(instance)
    for name in {*update.pinned.dtype.names} - {"gain", "reason"}:
        yield f"python Update.pinned column {name}: {update.pinned.dtype[name]}"


def _members(instance):
    kind = type(instance).__name__
    for name in MEMBERS[kind].split():
        if hasattr(instance, name):
            if callable(member := getattr(instance, name)):
                yield from _signature(f"{kind}.{name}", member)
            else:
                held = "number" if isinstance(member, int | float) else type(member).__name__
                yield f"python {kind}.{name}: {held}"


def _signature(name, function):
    signature = inspect.signature(function)
    if not inspect.isclass(function):
        yield f"python {name}() returns {_type(signature.return_annotation)}"
    for place, each in enumerate(signature.parameters.values(), 1):
        how = "keyword" if each.kind is each.KEYWORD_ONLY else f"argument {place}"
        shown = "..." if callable(each.default) else repr(each.default)
        default = "" if each.default is each.empty else f" = {shown}"
        yield f"python {name}() {how} {each.name}: {_type(each.annotation)}{default}"


def _type(annotation):
    """Without the modules, which may move."""
    return re.sub(r"\w+\.(?=\w)|'", "", inspect.formatannotation(annotation))
