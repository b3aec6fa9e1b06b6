"""The findings in plain words."""

from typing import NamedTuple

from pymc_epl.analysis.draws.record import Part
from pymc_epl.analysis.draws.standard import NOTE_KEY
from pymc_epl.analysis.tables.leaderboard import strangers
from pymc_epl.analysis.tables.wording import as_places, in_words
from pymc_epl.core.text import printable
from pymc_epl.reporting.findings import Findings

_SURE, _LIKELY, _RIVAL = 0.95, 0.75, 0.05
_MOST_PARTS = 6
_LONGEST_NAME, _LONGEST_ORDER = 80, 110


class Answer(NamedTuple):
    headline: str
    details: list[str]
    tone: str = "plain"


def percent(share: float) -> str:
    """Draws cannot show that something is certain or impossible."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def _name(item: object) -> str:
    return f"“{printable(item, _LONGEST_NAME)}”"


def who_leads(found: Findings) -> Answer:
    chances = found.leaderboard["p_best"]
    leader, chance = _name(chances.index[0]), chances.iloc[0]
    if chance >= _SURE:
        headline = f"{leader} leads, clearly."
    elif chance >= _LIKELY:
        headline = f"{leader} probably leads."
    else:
        headline = f"{leader} is ahead, but the lead is open."
    details = [f"The probability that it is the best is {percent(chance)}."]
    rivals = chances.iloc[1:].nlargest(3)
    if len(rivals := rivals[rivals >= _RIVAL]):
        listed = ", ".join(f"{_name(item)} ({percent(own)})" for item, own in rivals.items())
        details.append(f"Also in the running: {listed}.")
    firsts = found.summary.preferences.get("first")
    if (
        firsts is not None
        and not found.are_pairs
        and firsts.max() > firsts[chances.index[0]] + 0.02
    ):
        details.append(
            f"Best means best over all places. {_name(firsts.idxmax())} is more often put first."
        )
    details += filter(None, [strangers(found.draws)])
    if found.summary.problems:
        return Answer(f"Provisional: {leader} is ahead.", [*details, "The fit failed a check."])
    return Answer(headline, details)


def usual_order(part: Part) -> str:
    order = part.visits.orders[0]
    words = in_words(order, part)
    if words in ("best to worst", "worst to best"):
        return f"from {words}"
    if len(words) > _LONGEST_ORDER or not part.is_top_or_bottom:
        return f"in the order {printable(as_places(order), _LONGEST_ORDER)} (1 is the best place)"
    return f"in turns: {words}"


def how_people_decide(found: Findings) -> Answer:
    parts, kind = found.draws.parts, found.draws.part_name
    notes = [str(note) for note in [found.attributes.get(NOTE_KEY)] if note]
    if found.are_pairs:
        return Answer("Pairs cannot show this.", ["Picking a winner is also picking a loser."])
    if len(parts) > 1:
        details = [
            f"{kind.capitalize()} {printable(part.label, _LONGEST_NAME)} fills the places "
            f"{usual_order(part)} "
            f"({'assumed' if part.is_fixed else percent(part.visits.shares[0]) + ' probable'})."
            for part in parts[:_MOST_PARTS]
        ]
        details += [f"And {len(parts) - _MOST_PARTS:,} more."] * (len(parts) > _MOST_PARTS)
        return Answer(f"Each of {len(parts):,} {kind}s has its own order.", details + notes)
    [part] = parts
    if part.is_fixed:
        details = ["This was assumed, and not learnt from the data."]
        return Answer(f"The model fills the places {usual_order(part)}.", details + notes)
    share = part.visits.shares[0]
    headline = f"The rankings fit best if places are filled {usual_order(part)}."
    details = [f"Among the orders that the model allows, its probability is {percent(share)}."]
    if share < 0.5:
        headline = "The data do not settle the order."
        details = [f"The likeliest, at {percent(share)}, fills the places {usual_order(part)}."]
    if len(found.evidence):
        details.append(f"Is plain Plackett-Luce enough? {found.verdict}")
    return Answer(headline, details + notes)


def trust(found: Findings) -> Answer:
    overview = found.summary
    if overview.problems:
        return Answer("Not yet: the sampling failed a check.", list(overview.problems), "bad")
    details = [
        "The runs of the sampler agree, and are long enough."
        if found.draws.shape[0] > 1
        else "The sampler ran once, and long enough. Several runs are a stronger check."
    ]
    if not len(overview.checks):
        details.append("Whether the model reproduces the data was not checked.")
        return Answer("The sampling passed its checks.", details)
    misfits = overview.checks.index[overview.checks["verdict"] == "misfit"]
    if len(misfits):
        details.append(
            f"But rankings simulated from the model differ from the real ones in their "
            f"{', '.join(misfits)}. People may differ more than it allows, and its intervals may "
            "be too narrow."
        )
        return Answer("With care: the model misses a pattern.", details, "doubtful")
    details.append("Rankings simulated from the model resemble the real ones.")
    return Answer("Yes, as far as the checks can tell.", details, "good")


def how_data_were_read(found: Findings) -> Answer:
    draws, facts = found.draws, found.facts
    details = [
        f"{label}: {facts[label]}."
        for label in ("Empty responses left out", "Responses with ties", "Spoiled responses")
        if facts.get(label, "0") != "0"
    ]
    details += [f"{label}: {facts[label]}." for label in ("Layout", "Options") if label in facts]
    details += [facts[label] for label in ("Warnings", "Source") if label in facts]
    noun = "comparisons" if found.are_pairs else "rankings"
    tone = "doubtful" if "Warnings" in facts else "plain"
    return Answer(f"{draws.n_rankers:,} {noun} of {draws.n_items:,} items.", details, tone)
