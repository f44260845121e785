"""Write the tables of settings.md from the settings' one declaration: `python docs/update_settings.py`."""

from pathlib import Path

from napari_pctrack.settings import SPECS, Spec

PAGE = Path(__file__).with_name("settings.md")
MARK = "<!-- What follows is written by docs/update_settings.py. -->\n"


def allowed(spec: Spec) -> str:
    if spec.kind == "choice":
        return ", ".join(f"`{choice}`" for choice in spec.choices)
    if spec.kind == "flag":
        return "on, off"
    if spec.high < float("inf"):
        limits = f"{spec.low:,.10g} to {spec.high:,.10g}"
    else:
        limits = "any" if spec.low == -float("inf") else "above 0" if 0 < spec.low < 1e-9 else f"{spec.low:g} or more"
    return "".join([limits, f" ({spec.unit})" * bool(spec.unit), ", per axis" * (spec.kind == "per_axis")])


def default(spec: Spec) -> str:
    if isinstance(spec.default, bool):
        return "on" if spec.default else "off"
    return "automatic" if spec.default is None else f"`{spec.default}`"


def page() -> str:
    lines = []
    for group in dict.fromkeys(spec.group for spec in SPECS.values()):
        lines += [
            "",
            f"## {group.capitalize()}",
            "",
            "| In the dock | Name | Values | Default | Meaning |",
            "|---" * 5 + "|",
        ]
        lines += [
            f"| {spec.label} | `{name}` | {allowed(spec)} | {default(spec)} | {spec.help} |"
            for name, spec in SPECS.items()
            if spec.group == group
        ]
    return PAGE.read_text("utf-8").partition(MARK)[0] + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
