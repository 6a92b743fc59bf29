"""Answers that mean the same in any survey. Each is matched against a cell's key."""

import re

YES = frozenset(
    {"yes", "y", "true", "t", "present", "positive", "checked", "selected", "ticked"}
    | {"ja", "oui", "sí", "si", "sì", "sim"}
)
NO = frozenset(
    {"no", "n", "false", "absent", "negative", "unchecked", "not selected", "none", "never"}
    | {"nein", "nee", "nej", "non", "não"}
)
_NO_ANSWER = re.compile(
    r"n\.?/?a\.?|nan|null|<na>|\.[a-z]?|-+|\?+|#.+[a!?0]|\[\D*\]|-?inf|missing( data| value)?"
    r"|unknown|not known|unsure|not sure|dk|ref|dk ?/ ?(na|ref?|rf)|skip(ped( .+)?)?"
    r"|no (answer|response|reply|data)"
    r"|refus(e|ed|al)( to \w+)?|declined?( to \w+)?|unanswered|inapplicable|does( not|n't) apply"
    r"|(i )?(do not|don'?t|cannot|can'?t) (know|remember|recall|say|tell|choose|decide)"
    r"|no opinion|(unable to|can not) (choose|say|answer)|kann ich nicht sagen|sans opinion"
    r"|(i('d| would)? )?(prefer|rather|choose) not( to)?( \w+)?"
    r"|(i )?(do not|don'?t) (wish|want) to \w+"
    r"|not (applicable|asked|answered|stated|ascertained|reported|recorded|available|disclosed)"
    r"|keine angabe|k\. ?a\.|weiss nicht|verweigert|weet (ik )?niet|geen antwoord|vet (inte|ikke)"
    r"|(je )?ne sai[st] pas|nsp|refus|sans réponse|(je )?(préfère ne pas|ne souhaite pas) répondre"
    r"|no (sabe|sé|contesta|responde)|ns ?/ ?n[cr]|prefiero no \w+|não (sabe|sei|respondeu)"
    r"|prefiro não \w+|non (so|sa|risponde)|preferisco non rispondere"
    r"|\\n|niu|not in universe|(legitimate|valid) skip|no information|not specified|nat"
    r"|möchte (ich )?nicht \w+"
    r"|fehlend|unbekannt|onbekend|manquant|inconnu|desconocido|sin (datos|respuesta)|ignorado"
    r"|ved ikke|vill inte svara|en (osaa sanoa|tiedä)|ei vastausta|nie wiem"
    r"|brak (danych|odpowiedzi)"
    r"|nevím|bilmiyorum|не знаю|нет ответа|затрудняюсь ответить|不知道|拒绝回答|わからない|無回答"
)
_ORNAMENT = re.compile(r"^\(?-?\d+\)? ?[.:=)-]? ?(?=[^\W\d])| \((vol\.?|-?\d+)\)$|(?<=\w\w)[.!]$")


def means_no_answer(cell_key: str) -> bool:
    """Also as `9. Refused`, or as `Don't know / not sure`."""
    text = _ORNAMENT.sub("", cell_key.replace("’", "'"))
    parts = re.split(r" ?/ ?| or |, ", text)
    return bool(_NO_ANSWER.fullmatch(text)) or all(map(_NO_ANSWER.fullmatch, parts))
