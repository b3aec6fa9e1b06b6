"""The words that are looked for in headings. Patterns apply to a heading's `words`, unless noted.

No list here can be complete. A heading that is not known costs the user a ``columns=``.
"""

import re
from functools import lru_cache

from pymc_epl.data.cells import ORDINALS, PLACE_WORD

_WORD = re.compile(r"\d+(?:st|nd|rd|th)\b|\d+|[^\W\d_]+")


@lru_cache(maxsize=4096)
def words(heading: str) -> str:
    """Lower-case words and numbers, whether they were joined by spaces, marks or capitals."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).replace("_", " ")
    return " ".join(_WORD.findall(spaced.casefold()))


def _among(*choices: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{'|'.join(choices)})\b")


def _exactly(*choices: str) -> re.Pattern[str]:
    return re.compile(rf"^(?:{'|'.join(choices)})$")


# Who ranked, and on what occasion
_PEOPLE = "respondent|response|ranker|judge|voter|subject|participant|assessor|rater|user|person"
_MORE_PEOPLE = f"{_PEOPLE}|panell?ist|student"
PERSON = _exactly(rf"(?:{_MORE_PEOPLE}|worker|annotator|farmer)(?: ?(?:id|no|number|name))?")
RECORD = _exactly(r"(?:id|case|ballot|(?:cast vote )?record)(?: id| no| number)?")
ID = _exactly(
    r"|#|no|nr|row|index|case|(?:cast vote )?record|(?:.* )?id",
    rf"(?:{_MORE_PEOPLE})(?: ?(?:id|no|number))?",
)
RANKER = _exactly(rf"id|(?:{_PEOPLE}|ballot|race)(?: id)?")
RANKER_HINT = _among(
    _PEOPLE, "from|jury|juror|ballot|race|tournament|event|contest|game|match|heat"
)
TASK = _among("task|set|block|trial|question|screen|repeat|replicate|trait")
OCCASION = _among("year|season|date|edition|round|stage|wave|task|set|block|trait")
PERIOD = _among("year|season|wave")
TRAIT = _among("trait|attribute|criteri(?:on|a)|aspect|dimension|characteristic|category|surface")

# What was ranked
_THINGS = "item|option|candidate|alternative|product|object"
ITEM = _exactly(rf"(?:{_THINGS})(?: id| name)?")
THING = _among(_THINGS, "alt|brand|model|variety|song|entry|method|algorithm|system")
ITEM_HINT = _among(
    THING.pattern, "to|player|driver|rider|athlete|runner|horse|golfer|skater|competitor|contestant"
)
ITEM_STEM = _exactly(_THINGS, "brand|team|player|sample|model|design")

# Ranks, scores and counts
PLAIN_RANK = _exactly(rf"(?:finish(?:ing)? )?(?:{PLACE_WORD}|order|finish)")
RANK = _among(PLACE_WORD, "order|finish(?:ing)?|placing|placement|standing")
VAGUE_RANK = _exactly("order|pos(?:ition)?")
START = _among("start(?:ing)?|grid|qualifying|draw|post|running|display|world")
PLAIN_SCORE = _exactly("scores?|points|rating")
SCORE = _among("scores?|points?|pts|ratings?|stars|votes|marks|punkte|puntos|punti|punten|pontos")
SCORE_OR_RATE = _among(SCORE.pattern, "rate")
SCORE_OR_RESULT = _among(SCORE.pattern, "result|outcome|chosen")
PLAIN_COUNT = _exactly(
    "counts?|freq|frequency|frequencies|n|votes",
    "(?:n |num |number of |no of )?(?:voters|votes|ballots|respondents|rankers)",
)
COUNT = _among(
    "counts?|cnt|freqs?|frequency|frequencies|tally|multiplicity|occurrences|anzahl|häufigkeit",
    "effectif|frecuencia|voters|ballots|respondents|^(?:n ?obs|num|times|reps)$",
)
WEIGHT = _exactly("(?:(?:survey|sample|sampling|final|design) )?(?:weights?|wt|wgt)")
TOTAL = _among(
    "totals?|totaal|totale|sums?|means?|averages?|avg|median|overall|summe|gesamt|mittelwert",
    "durchschnitt|moyenne|somme|promedio|suma|合計|平均|合计",
)

# Games and choices
OUTCOME = _among("winner|winning|wins?|won|outcome|result|ftr|chosen|preferred|verdict")
CHOICE = _among("choice|chosen?|selected|vote|better|best|pick(?:ed)?|preference")
WINS = _among("wins?|won|winner")
RESULT = _among("wins?|won|outcome|result|score")
TIES = _among("ties?|tied|draws?|drawn")
GAME_SCORE = _among("scores?|goals?|points|pts|runs|fthg|ftag")
HOST = _among("home|white")
_WINNER = _among("winn(?:er|ing)s?|chosen|preferred|selected|better|best|top|won|w")
WINNER = re.compile(f"{_WINNER.pattern}|^w(?=team|player)")
LOSER = _among(
    "(?:not |non |un|dis)(?:chosen|preferred|selected)|losers?|losing|lost|worse|worst|least",
    "rejected|defeated|beaten|bottom",
)
LOSING_SIDE = re.compile(rf"{LOSER.pattern}|\bl\b|^l(?=team|player)")
# Under other headings, such as "won", numbers count wins.
SIDE_NUMBER = _among("winn(?:er|ing)|chosen|preferred|item|id")
# These may also be the two ends of a longer ranking.
AN_END = _among("best|top")
NAMING = _exactly(rf"(?: ?(?:{THING.pattern}|name|id|team|player|text|\d+))*")
BEST = _among("best|most|pos|positive")
WORST = _among("worst|least|neg|negative")

# Places
PLACES = {**ORDINALS, "best": 1, "worst": -1, "last": -1}
LEAST = re.compile(r"^(?!.*\b(?:most|top|at least)\b).*\b(?:least|bottom)\b")
DISLIKED = re.compile(r"^(?!.*\b(?:best|most|at least)\b).*\b(?:worst|least|disliked?)\b")
PRIZE = _exactly(r"(\d+) (?:points?|pts?)")
ASKS_FOR_ORDER = re.compile("rank|order|prefer")

# Columns beside the ranking
BACKGROUND = _exactly(
    r"(?:group|cluster|class|cohort|wave|condition|session|age|sex|gender|year|region|status"
    r"|progress|finished|duration|time|timestamp|date|weight|total|sum|mean|average|consent"
    r"|q \d+)(?: (?:of|in) .*)?|(?:age|start|end|completion|total) \w+"
)
REMARK = _among("name|e ?mail|comments?|notes?|remarks?|feedback|text|extra")
TIME = re.compile(
    r"\b(?:dat[ae]|datum|time|day|start|end|duration|when|born|dob|fecha|hora|heure)\b"
    r"|stamp|submit|created|updated|recorded|complet|modified|birth|zeit"
)

# The patterns from here on apply to a heading as it is written.
_ORDINAL = rf"(?P<place>{'|'.join(ORDINALS)}|\d\d?(?:st|nd|rd|th))"
FROM_AN_END = [
    re.compile(rf"\b{_ORDINAL}[ -](?:to[ -])?(?P<end>best|worst|least|last)\b"),
    re.compile(rf"^(?P<end>worst) {_ORDINAL}\b"),
]
LIKE_A_PLACE = re.compile(
    rf"\b(?:{'|'.join(PLACES)}|\d+(?:st|nd|rd|th)|gold|silver|bronze|winner|loser|runner|top"
    rf"|bottom|middle|most|least|favou?rite)\b|{PLACE_WORD}\W*\d|^\d+(?:\.|º|°|er?|ème)(?: |$)"
)
QUESTION_AND_LABEL = [
    re.compile(r"(.*?) ?\[(.+)\]"),
    re.compile(r"(.+?) [-\N{EN DASH}] (.+)"),
    re.compile(r"(q\d+[a-z]?|rank(?:ing)?|score)[_.:] ?(.+)", re.IGNORECASE),
]
# Qualtrics adds columns for what was typed beside "Other", and for the order of display.
ASIDE = re.compile(
    r".+_(?:TEXT|DO(?:_\d+)?)|(?i:q\d\w*_(?:text|do(?:_\d+)?)|DO[-._](?:Q|BL|BR)[-._].+)"
)
SPECIFY = re.compile(r"please (?:specify|explain)|open-ended response| - text$", re.IGNORECASE)
_MEANS = r"(?: ?= ?| (?:is|being|means|meaning|indicates) )(?:(?:the|your|my) )?"
_GOOD, _BAD = r"(?:best|most|highest|favou?rite)\b", r"(?:worst|least|lowest)\b"
_ONE = rf"(?<![\w.#])1(?:{_MEANS}| for (?:the |your )?|(?<=from 1) \()"
BACKWARDS = re.compile(
    r"\b(?:worst|least)(?: \w+){0,2} to (?:the |your )?(?:best|most)\b"
    rf"|{_ONE}{_BAD}|(?<![\w.#])(?:[2-9]|[1-9]\d){_MEANS}{_GOOD}",
    re.IGNORECASE,
)
FORWARDS = re.compile(rf"{_ONE}{_GOOD}|= ?{_GOOD}(?: \w+)? to {_BAD}", re.IGNORECASE)
# A variable's name that states a role, which its wordy label in SPSS or Stata would hide.
STATES_A_ROLE = re.compile(
    r"n|counts?|freq\w*|votes|weights?|wt|(?:\w+_|resp\w*|case)?id|respondent|ranker|judge|voter"
    r"|rater|subject|person|item|rank|place|position|\w*(?:score|points|pts)|age|sex|gender"
    r"|year|group|region|date|time|duration|total|best|worst|winner|loser|task|chosen",
    re.IGNORECASE,
)
