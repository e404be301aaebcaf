"""What the usual column names mean."""

import re
import unicodedata


def _set(words: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in words.split())


UNITS = _set(
    "ms s sec secs seconds min mins minutes h hr hrs hours days wk wks weeks months yr yrs years "
    "cycles kcycles kilocycles revolutions revs km kilometers kilometres miles mileage stunden"
)
_FILLERS = _set("in of to at the is was until")
_TIME_WORDS = _set(
    "time times lifetime lifetimes life lifespan duration durations ttf tte futime survtime stime "
    "failtime failuretime runtime exit zeit dauer lebensdauer temps duree tiempo tempo время 时间"
)
_NOT_TIME = _set("stamp date zone unit units status indicator flag type event censored censoring")
_NOT_TIME_STEMS = ("cens", "susp", "trun")
_IDENTIFIERS = _set(
    "id i j no nr num index idx row rownames obs observation unit item serial sn specimen sample "
    "subject patient case rank order unnamed part"
)
_COVARIATES = _set("sex gender group arm treatment trt rx batch lot site line shift")
_MEASURES = _set(
    "temp temperature celsius kelvin fahrenheit degc volt volts voltage kv mv amps current stress "
    "load pressure psi ksi mpa gpa humidity rh speed rpm hz mm cm kg length diameter thickness "
    "dose trunc truncation truntime tl tr cost price year mode cause code"
)
_DATE_WORDS = _set("date dates datum fecha timestamp datetime дата 日期")
_FAILURES = _set(
    "failures failed fails fail events deaths dead died cracked broken defective "
    "ausfalle ausgefallen defekt falhas fallas fallos defaillances guasti"
)
_FAILURE = _set("failure event death")
_INSPECTED = _set("inspected tested examined checked exposed risk atrisk gepruft inspecionados")
_SURVIVORS = _set("survivors survived surviving working alive passed unfailed uncracked intact ok")
_WITHDRAWN = _set(
    "suspensions suspended censored censor withdrawn withdrawals removed removals lost runouts"
)
_THINGS = _set(
    "units items parts pieces devices samples specimens obs observations cases subjects patients "
    "rep reps unidades unites pecas piezas teile"
)
_COUNTERS = _set("n no nr nb num number numbers total nombre numero")
_QUANTITIES = _set(
    "count counts qty quantity nrep occurrences anzahl stuckzahl quantidade qtd qtde cantidad "
    "quantite effectif quantita aantal antal liczba ilosc pocet adet количество "
    "数量 个数 個数 台数 件数"
)
_ENDS_LIFE = re.compile(
    r"\b(fail|death|died|event|return|remov|repair|replac|claim|ausfall|fall|falh)"
)
_LINKS = _set("de di der von van found had have that")

_NAMES = {
    "status": _set(
        "status event events failed failure fail observed event_observed died death dead delta "
        "uncensored event_indicator failure_indicator event_status failure_status event_flag "
        "failure_flag event_occurred fustat f_s f_or_s state_f_or_s statut estado ausfall статус"
    ),
    "censored": _set(
        "censored right_censored suspended suspension cnsr survived alive running zensiert"
    ),
    "left_censored": _set("left_censored nondetect non_detect below_detection_limit below_lod"),
    # These names are used with both conventions, so 0 and 1 do not say which is a failure.
    "indicator": _set(
        "cens censor censoring censor_indicator censoring_indicator censor_flag censoring_flag "
        "censor_status censoring_status censor_type censoring_type censor_code censoring_code"
    ),
    "outcome": _set("state outcome result condition type category"),
    "count": _set(
        "count counts n freq frequency quantity qty number_units no_units num_units n_units "
        "unit_count number_state multiplicity anzahl"
    ),
    "removed": _set(
        "removed removal removals r ri r_i withdrawn withdrawals number_removed units_removed "
        "n_removed no_removed num_removed number_withdrawn units_withdrawn"
    ),
    "entry": _set("entry enter delayed_entry truncation left_truncation entry_age age_entry"),
    "right_truncation": _set("right_truncation truncation_right right_trunc rtrunc"),
    "lower": _set(
        "lower left lo low lb from lower_bound lower_limit left_bound left_endpoint "
        "interval_start start_interval last_inspected last_inspection"
    ),
    "upper": _set(
        "upper right hi high ub upper_bound upper_limit right_bound right_endpoint "
        "interval_end end_interval"
    ),
    "start": _set("start begin tstart t_0"),
    "end": _set("end stop tstop"),
    "amount": _set("number units weight weights wt w failures number_failed number_failures"),
    "value": _set("t x y xi x_i ti t_i age value values data survival hour day week month year"),
}
_KINDS = {name: kind for kind, names in _NAMES.items() for name in names}
_TIMED = ("entry", "right_truncation", "lower", "upper", "start", "end")

TIME_KINDS = frozenset({"time", "value", "lower", "upper", "end"})
"""The kinds of name that show a row to be a header."""


def fold(text: str) -> str:
    """Drop differences of case, width, accents and spacing."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    kept = (c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join("".join(kept).split())


def words(name: str) -> list[str]:
    """Split a name into words, leaving out anything in brackets."""
    name = re.sub(r"\([^)]*\)|\[[^\]]*\]", " ", name[:200])
    return re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)))


def kind_of(name: str) -> str | None:
    """Classify a column name: a role, or a weaker hint of one, or None."""
    every = words(name)
    if every == ["to"]:
        return "upper"
    if every and every[0].isdigit():
        return None
    full = [word for word in every if word not in _FILLERS]
    core = [word for word in full if word not in UNITS]
    if kind := _KINDS.get(" ".join(full)):
        return kind
    rest = [word for word in core if word not in _TIME_WORDS]
    if rest == full:
        return None
    kind = _KINDS.get(" ".join(rest))
    if kind in _TIMED:
        return kind
    if rest == ["event"]:
        return "time"
    if _NOT_TIME.intersection(rest) or any(word.startswith(_NOT_TIME_STEMS) for word in rest):
        return None
    return "time"


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units below the header."""
    text = fold(cell)
    return text in UNITS or bool(re.fullmatch(r"\(\D*\)|\[\D*\]|\(?0/1\)?|[-–—=:#]*", text))


def is_identifier(name: str) -> bool:
    """Whether a name is that of a column that only numbers or names the rows."""
    every = words(name)
    return (
        name.strip() == "#"
        or bool(_IDENTIFIERS.intersection(every[-1:]))
        or (len(every) > 1 and every[0] in _IDENTIFIERS and every[-1] in ("number", "0"))
    )


def is_covariate(name: str) -> bool:
    """Whether a name is that of a grouping, whose 0 and 1 say nothing about censoring."""
    return bool(_COVARIATES.intersection(words(name)))


def is_measure(name: str) -> bool:
    """Whether a name is that of something measured or coded, and so not counted."""
    unit = re.search(r"[(\[]\s*(°?[CFK]|%|[kmM]?(V|A|N|W|Pa|Hz|m|g)|psi|ksi|rpm)\s*[)\]]", name)
    return bool(unit or _MEASURES.intersection(words(name)))


def is_date(name: str) -> bool:
    """Whether a name says that its column holds dates."""
    return bool(_DATE_WORDS.intersection(words(name)))


def ends_life(name: str) -> bool:
    """Whether a name is that of the date of a failure, a return or the like."""
    return bool(_ENDS_LIFE.search(" ".join(words(name))))


def has_counter(name: str) -> bool:
    """Whether a name has a word like "number", even as a prefix."""
    every = words(name)
    return bool(_QUANTITIES.intersection(every)) or bool(re.match("n|total", " ".join(every)))


def counted(name: str) -> str | None:
    """What a name such as "No. of failures" would count, if its column held counts.

    That is "units", "failures", "inspected", "survivors" or "removed".
    """
    every = [word for word in words(name) if word not in _FILLERS | _LINKS]
    known = _THINGS | _FAILURES | _FAILURE | _INSPECTED | _WITHDRAWN
    if len(every) == 1 and (glued := re.fullmatch("(num|nb|n)(.+)", every[0])):
        every = list(glued.groups()) if glued[2] in known else every
    rest = set(every) - _COUNTERS - _QUANTITIES - _THINGS
    # "No. of units" counts them, and "unit no." names one.
    is_count = bool(_QUANTITIES.intersection(every) or _COUNTERS.intersection(every[:1]))
    if not rest:
        return "units" if is_count and set(every) - _COUNTERS else None
    if "not" in rest and len(rest) == 2 and rest & _FAILURES:
        return "survivors"
    for kind, names in (
        ("failures", _FAILURES | _FAILURE if is_count else _FAILURES),
        ("inspected", _INSPECTED if rest != {"risk"} or len(words(name)) > 1 else set()),
        ("survivors", _SURVIVORS),
        ("removed", _WITHDRAWN),
    ):
        if rest <= names:
            return kind
    return None
