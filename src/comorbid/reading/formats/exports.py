"""What survey tools add to the tables that they export, known by the columns' names."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple


class Tool(NamedTuple):
    """The patterns match names as `plain_name` gives them."""

    name: str
    signs: tuple[str, ...]  # an export has a column that matches each
    bookkeeping: str
    person: str


TOOLS = (
    Tool(
        "LimeSurvey",
        ("submitdate|date_submitted", "lastpage|last_page|start_?language"),
        r"submitdate|date_(submitted|started|last_action)|last_?page|start_?language|seed|token"
        r"|startdate|datestamp|ipaddr|refurl|interviewtime",
        "id|response_id",
    ),
    Tool(
        "Qualtrics",
        (
            "response_?id|recorded_?date|distribution_?channel|duration_in_seconds",
            "(start|end)_?date|progress|finished",
        ),
        r"(start|end|recorded)_?date|status|response_?(id|type|set)|ip_?address|progress|finished"
        r"|duration_in_seconds|recipient_?(last_?name|first_?name|email)|email_?address"
        r"|external_?(data_?)?reference|location_?(latitude|longitude|accuracy)|user_?language"
        r"|distribution_?channel|q_(recaptcha|relevantid|ballotbox|duplicate|totaldur|lang|url).*"
        r"|q\d.*_(first_click|last_click|page_submit|click_count|browser|version|resolution)"
        r"|q\d.*_operating_system|(q|fl_)\d+_do(_.+)?",
        "response_?id",
    ),
    Tool(
        "SurveyMonkey",
        ("respondent_?id", "collector_?(id|nm)|start_?date|date_created"),
        r"respondent_?id|collector_?(id|nm)|(start|end)_?date|date_(created|modified)|ip_?address"
        r"|email_?address|(first|last)_?name|custom_?(data)?_?\d*",
        "respondent_?id",
    ),
    Tool(
        "REDCap",
        (
            r"redcap_.+|repeat_instance|.+_choice_.+|record_id",
            r"redcap_.+|repeat_instance|(.+_)?complete",
        ),
        r"redcap_.+|event_name|repeat_(instrument|instance)|data_access_group|survey_identifier"
        r"|.+_timestamp|(.+_)?complete(_\d+|_column_\d+)?",
        "record_id",
    ),
    Tool(
        "KoboToolbox",
        ("uuid", "submission_time"),
        r"uuid|submission_time|validation_status|status|submitted_by|version|tags|notes|index"
        r"|start|end|today|deviceid",
        "uuid",
    ),
    Tool("Stata's mi", ("mi_id", "mi_miss"), "mi_(id|m|miss)", "mi_id"),
)
REPEAT_INSTANCE = "(redcap_)?repeat_instance"
REPEAT_INSTRUMENT = "(redcap_)?repeat_instrument"
EVENT = "(redcap_)?event_name"
# The columns of a table with several rows for each person.
_WHO = (
    "record|person|subject|subj|participant|patient|respondent|case|user|student|child|pat|pt"
    "|proband|teilnehmer|personen|sujet|sujeto|paciente|participante|persona|individual"
)
PERSON_ID = (
    rf"id|pidp?|ppid|eid|mrn|seqn|idnum|idno|usubjid|identifiant|identificador|id_?({_WHO})"
    rf"|({_WHO}|study|response)_?(id|no|nr|number|nummer|code)"
)
PERSON = f"{PERSON_ID}|{_WHO}|who|name"
QUESTION = (
    r"(item|question|variable|var|symptom|measure|indicator|field|diagnosis|condition)s?"
    r"(_?(id|name|code|no|number))?|name|key|qstestcd|paramcd"
)
ANSWER = r"resp|responses?|answers?|values?|val|score|rating|result|qsorres|qsstresn|aval"
OCCASION = r"(visit|wave|time|timepoint|occasion|session|round|event|year|week)(_?(no|num|name))?"
COUNT = r"(n_?)?(freq|frequency|count|counts|people|persons|cases|obs)|n|num|f?weight|wt"
IMPUTATION = r"(imp|imputation|implicate|imputacion)_?(n[or]?|num|number|id)?|mi_m|mj"


@lru_cache(maxsize=1024)
def plain_name(name: str) -> str:
    """The same for `Duration (in seconds)` and for what SPSS or R makes of it."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def named(pattern: str, names: Sequence[str]) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, plain_name(name))]


def find_tool(names: Sequence[str]) -> Tool | None:
    return next((tool for tool in TOOLS if all(named(sign, names) for sign in tool.signs)), None)


def tool_id(names: Sequence[str]) -> list[str]:
    """The column in which a survey tool numbers the people, if there is one."""
    if (tool := find_tool(names)) is None:
        return []
    own = named(tool.person, names)
    if tool.name == "REDCap":  # where it comes first, and a project may rename it
        own = own or named(PERSON_ID, names) or [name for name in names if name != "V1"]
    return own[:1]


def row_columns(names: Sequence[str]) -> list[str]:
    """The columns that may say whose a row is, and so have to be read in full."""
    if find_tool(names):
        return tool_id(names) + named(f"{REPEAT_INSTANCE}|{REPEAT_INSTRUMENT}|{EVENT}", names)
    if named(QUESTION, names) and named(ANSWER, names):
        people = [name for name in named(PERSON, names) if [name] != named(QUESTION, names)]
        return people or list(names[:1])
    return named(PERSON, names)
