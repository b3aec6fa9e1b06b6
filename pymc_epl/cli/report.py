"""What the command says about a result: as text, as JSON, and as tables for files."""

import json
import warnings
from dataclasses import replace
from typing import Any

import pandas as pd

from pymc_epl import analysis
from pymc_epl.analysis.overview import as_records, as_text, summary, tables_of
from pymc_epl.analysis.storage import FORMAT_VERSION
from pymc_epl.cli.options import in_command_terms

LABEL_KEY = "epl_data_label"
_STRONG = 3.0  # a log Bayes factor: odds of 20 to 1


class Report:
    def __init__(self, idata: Any) -> None:
        self.idata = idata
        self.draws = analysis.read_draws(idata)
        self.label = str(self.draws.groups["posterior"].attrs.get(LABEL_KEY, ""))
        overview = summary(self.draws)
        self.summary = replace(overview, problems=tuple(map(in_command_terms, overview.problems)))
        self.evidence = self._evidence()

    def _evidence(self) -> pd.DataFrame:
        if self.draws.weights is None and self.summary.coefficients.empty:
            try:
                return analysis.evidence(self.draws)
            except ValueError as error:
                warnings.warn(f"No Bayes factors: {error}", stacklevel=1)
        return pd.DataFrame()

    def _verdict(self) -> str:
        factors = self.evidence["log_bayes_factor"].drop("fitted")
        rival, factor = factors.idxmin(), factors.min()
        if factor > _STRONG:
            return "No: the data strongly favour the extended model over both plain orders."
        if factor > 0:
            return (
                f"Perhaps: the data favour the extended model only mildly over the {rival} order."
            )
        return f"Yes, with the {rival} order: the extended model does no better."

    def as_text(self) -> str:
        text = f"{self.label}\n{self.summary}".strip()
        if len(self.evidence):
            title = "Is plain Plackett-Luce enough? (log Bayes factors of the fitted model)"
            text += f"\n\n{title}\n{as_text(self.evidence)}\n{self._verdict()}"
        return text

    def as_json(self) -> str:
        tables = tables_of(self.summary) | {"evidence": self.evidence}
        content = {
            "format_version": FORMAT_VERSION,
            "description": f"{self.label} {self.summary.description}".strip(),
            "problems": self.summary.problems,
            **{name: as_records(table) for name, table in tables.items()},
        }
        return json.dumps(content, indent=2, allow_nan=False)
