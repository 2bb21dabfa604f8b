"""Random linear programs, and the many ways in which people and tools write them down."""

import math
from dataclasses import dataclass
from decimal import Decimal, localcontext
from fractions import Fraction

from hypothesis import strategies as st

INF = math.inf


@dataclass
class Spec:
    """By name. Numbers are fractions or infinite, and coefficients of 0 are left out."""

    maximum: bool
    cost: dict
    constant: Fraction
    # (lower, upper)
    columns: dict
    # (lower, coefficients, upper)
    rows: dict


def spec_of(model):
    """What fluidopt has read."""
    program, count = model.program, len(model.columns)

    def exact(value):
        return float(value) if math.isinf(value) else program.matrix.meanings.of(float(value))

    def by_column(values):
        return {name: exact(value) for name, value in zip(model.columns, values, strict=True) if value}

    lower, upper = list(map(exact, program.lower)), list(map(exact, program.upper))
    rows = zip(lower[count:], map(by_column, program.matrix.entries.toarray()), upper[count:], strict=True)
    return Spec(
        program.sign < 0,
        by_column(program.sign * program.cost),
        exact(program.sign * program.constant),
        dict(zip(model.columns, zip(lower, upper, strict=True), strict=False)),
        dict(zip(model.rows, rows, strict=True)),
    )


@st.composite
def specs(draw, names, sizes):
    number = st.builds(lambda size, way: Fraction(size) * way, sizes, st.sampled_from([1, 1, -1]))

    def limits():
        low, high = sorted((draw(number), draw(number)))
        return draw(st.sampled_from([(-INF, high), (low, INF), (low, high), (low, low), (0, abs(high)), (0, INF)]))

    def terms():
        return {name: value for name in columns if draw(st.integers(0, 3)) and (value := draw(number))}

    columns = {
        name: limits() if draw(st.integers(0, 5)) else (-INF, INF)
        for name in draw(st.lists(names, min_size=1, max_size=4, unique=True))
    }
    rows = {}
    for name in draw(st.lists(names, max_size=4, unique=True)):
        low, high = limits()
        rows[name] = (low, terms(), high)
    return Spec(draw(st.booleans()), terms(), draw(number) * draw(st.booleans()), columns, rows)


def numeral(value, random, exponents="eE", width=99):
    if abs(value) == INF:
        return "+-"[value < 0] + random.choice(["inf", "Inf", "INFINITY", "1e30", "1E+100"])
    with localcontext(prec=200):
        exact = (Decimal(value.numerator) / value.denominator).normalize()
    plain, scientific = f"{exact:f}", f"{exact:e}".replace("e", random.choice(exponents))
    padded = plain + ("00" if "." in plain else ".")
    forms = [plain, plain, scientific, padded, plain[1:] if plain.startswith("0.") else plain]
    return random.choice([form for form in forms if len(form) <= width] or [scientific])


def _any_case(word, random):
    return random.choice([word, word.upper(), word.title()])


def lp_text(spec, random):
    def gap():
        return random.choice(["", " ", " ", " ", "\t", "\n  ", " \\ end: x <= 1\n "])

    def term(value, name):
        size = "" if abs(value) == 1 and name and random.random() < 0.5 else numeral(abs(value), random) + " "
        return f"{'-' if value < 0 else '+'}{gap()}{size}{name} "

    def total(terms, constant=0):
        parts = list(terms.items()) + [("", constant)] * bool(constant)
        if parts and random.random() < 0.2:
            name, value = parts.pop()
            parts += [(name, 3 * value), (name, -2 * value)]
        random.shuffle(parts)
        return gap().join(term(value, name) for name, value in parts)

    def limited(body, low, high, shift=0):
        less, more = random.choice(["<=", "=<", "<"]), random.choice([">=", "=>", ">"])
        least, most = numeral(low + shift, random), numeral(high + shift, random)
        if low == high:
            return f"{body} = {least}"
        forms = [f"{least} {less} {body} {less}{gap()}{most}", f"{most} {more} {body} {more} {least}"]
        forms += [f"{body} {less}{gap()}{most}"] * 4 * (low == -INF and body not in spec.columns)
        return random.choice(forms + [f"{body} {more} {least}"] * 4 * (high == INF))

    senses = ["max", "maximize", "maximum"] if spec.maximum else ["min", "minimise", "minimize"]
    lines = ["\\* a model *\\", _any_case(random.choice(senses), random)]
    lines.append(random.choice(["obj: ", ""]) + total(spec.cost, spec.constant))
    lines.append(_any_case(random.choice(["subject to", "such  that", "st", "s.t."]), random))
    for name, (low, terms, high) in spec.rows.items():
        shift = random.choice([0, 0, 0, Fraction(7, 10)]) if terms else 0
        body = total(terms or {next(iter(spec.columns)): Fraction(0)}, shift)
        lines.append(f"{name}:{gap()}{limited(body, low, high, shift)}")
    lines.append(_any_case(random.choice(["bounds", "bound"]), random))
    for name, (low, high) in spec.columns.items():
        lines.append(f"{name} {_any_case('free', random)}" if -low == high == INF else limited(name, low, high))
    lines += ["generals", "binaries"] * (random.random() < 0.2) + [_any_case("end", random)]
    return "".join(random.choice(["", " "]) + line + "\n" for line in lines)


def mps_text(spec, random, fixed):
    """None if a number is too long for the fixed format."""
    lines, fits = ["* a model", random.choice(["NAME", "NAME          two words"])], [True]

    def card(kind, first, *pairs):
        fields = [kind, first]
        for name, value in pairs:
            fields += [name, "" if value is None else numeral(value, random, "eEdD", 12 if fixed else 99)]
        fits.append(not fixed or max(map(len, fields)) <= 12)
        if fixed:
            lines.append(" {:2} {:8}  {:8}  {:>12}   {:8}  {:12}".format(*fields, *[""] * 4).rstrip())
        else:
            lines.append(" " + random.choice([" ", "   ", "\t"]).join(filter(None, fields)))

    def cards(first, pairs):
        while pairs:
            count = random.choice([1, 2])
            card("", first, *pairs[:count])
            pairs = pairs[count:]

    if spec.maximum or random.random() < 0.2:
        lines.append("OBJSENSE" + random.choice([" ", "\n    "]) + ("MAX" if spec.maximum else "MINIMIZE"))
    lines.append("ROWS")
    card("N", "COST")
    sides, widths = [("COST", -spec.constant)] * bool(spec.constant), []
    for name, (low, _, high) in spec.rows.items():
        kind, side, width = ("L", high, None) if low == -INF else ("G", low, None) if high == INF else ("E", low, None)
        if -INF < low < high < INF:
            way = random.choice([1, -1]) * (high - low)
            kind, side, width = random.choice([("L", high, way), ("G", low, way), ("E", low if way > 0 else high, way)])
        card(kind, name)
        sides += [(name, side)] * bool(side)
        widths += [(name, width)] * (width is not None)
    lines.append("COLUMNS")
    for column in spec.columns:
        entries = [(name, terms[column]) for name, (_, terms, _) in spec.rows.items() if column in terms]
        cards(column, [("COST", spec.cost.get(column, 0)), *entries])
    for section, pairs in (("RHS", sides), ("RANGES", widths)):
        lines += [section] * bool(pairs or section == "RHS")
        cards(random.choice(["", "SET", "MY SET" if fixed else "RHS1"]), pairs)
    lines.append("BOUNDS")
    group = random.choice(["", "BND"])
    for name, (low, high) in spec.columns.items():
        stated = [("MI", None) if low == -INF else ("LO", low), ("PL", None) if high == INF else ("UP", high)]
        ways = [stated, stated[::-1], [("LO", low), ("UP", high)]]
        ways += [[("FX", low)]] * 3 * (low == high) + [[("FR", None)]] * 3 * (-low == high == INF)
        ways += [stated[1:]] * 3 * (low == 0 or (low == -INF and high < 0))
        for kind, value in random.choice(ways):
            card(kind, group, (name, value))
    return "\n".join([*lines, "ENDATA", ""]) if all(fits) else None
