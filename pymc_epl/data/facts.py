"""How rankings were read, as the command and the report tell it."""

from pymc_epl.data.display import shorten
from pymc_epl.data.rankings import Rankings

_NAMES_SHOWN = 100


def facts_of(data: Rankings) -> dict[str, str]:
    reading, facts = data._reading, {}
    if reading.layout:
        facts = {
            "Layout": reading.layout,
            "Columns used": shorten(data.columns, _NAMES_SHOWN) or "none",
            "Columns not used": shorten(reading.unused, _NAMES_SHOWN) or "none",
        }
    facts[f"Items ({data.n_items:,})"] = shorten(data.items, _NAMES_SHOWN)
    facts |= {label: f"{n:,}" for label, n in ({"Rankings": len(data)} | data._counts).items()}
    if data.weights is not None:
        facts["Weights"] = f"from {data.weights.min():.3g} to {data.weights.max():.3g}"
    remarks = {
        "Options": ", ".join(reading.choices),
        "Warnings": " ".join(reading.notes),
        "Credit": data.credit,
    }
    return facts | {label: text for label, text in remarks.items() if text}
