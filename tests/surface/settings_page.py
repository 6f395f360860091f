"""Rewrite the tables of docs/settings.md. What stands above them is edited in the page itself."""

from pathlib import Path

from tests.surface.settings import settings

PAGE = Path(__file__).parents[2] / "docs" / "settings.md"
COMMAND = "python -m tests.surface.settings_page"
_MARK = f"<!-- The rest is written from restock/config by `{COMMAND}`. -->\n"
_TOPICS = {
    "fleet": "[The fleet](fleet.md)",
    "policy": "[Policies](policies.md), [Choosing a policy](choosing.md) and [Tuning](tuning.md)",
    "logs": "[Logs](logs.md)",
    "stream": "[Running the service](operating.md) and [Memory](scaling.md#memory)",
    "count": "[Scaling out](scaling.md)",
    "kafka": "[Running the service](operating.md) and [Topics](topics.md)",
    "http": "[Running the service](operating.md) and the [HTTP API](api.md)",
    "agent": "[The agent](agent.md)",
}
_HEADER = "", "| Setting | Kind | Default | Meaning |", "|---|---|---|---|"


def page():
    lines = []
    for setting in settings():
        if "." not in setting.name:
            lines += ["", f"## {setting.name}"]
            if setting.is_heading:
                lines += ["", _meaning(setting), f"See {_TOPICS[setting.name]}."]
            lines += _HEADER
        if not setting.is_heading:
            cells = f"`{setting.name}`", setting.kind, _default(setting), _meaning(setting)
            lines.append(f"| {' | '.join(cells)} |")
    preface = PAGE.read_text("utf-8").partition(_MARK)[0]
    return preface + _MARK + "\n".join(lines) + "\n"


def _default(setting):
    if setting.default is None:
        return "required" if setting.field.is_required() else "unset"
    return f"`{setting.default}`"


def _meaning(setting):
    assert setting.field.description, f"give {setting.name} a docstring in restock/config"
    meaning = " ".join(setting.field.description.split())
    choices = ", ".join(f"`{choice}`" for choice in setting.choices)
    return f"{meaning} The choices: {choices}." if choices else meaning


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
