"""The few functions of which most terms are made."""

from jaxrsmv.terms.arrays import Numbers, xp
from jaxrsmv.terms.parts import Function, Line


def differs(centre: Numbers, key: str) -> Function:
    """1 where x is not the centre, and 0 where it is."""

    def line(x: Numbers) -> Line:
        return Line((x != centre).astype(x.dtype), 0.0)

    return Function(line, points=(centre,), counts=True, key=key, indicates=True)


def distance(centre: Numbers, key: str) -> Function:
    """|x - centre|."""

    def line(x: Numbers) -> Line:
        side = xp.sign(x - centre)
        return Line(-side * centre, side)

    return Function(line, knots=(centre,), key=key)


def above(knot: Numbers, rate: Numbers) -> Function:
    """`rate` for each unit by which x exceeds the knot."""

    def line(x: Numbers) -> Line:
        slope = rate * (x > knot)
        return Line(-slope * knot, slope)

    return Function(line, knots=(knot,))


def below(knot: Numbers, rate: Numbers) -> Function:
    """`rate` for each unit by which x falls short of the knot."""

    def line(x: Numbers) -> Line:
        slope = -rate * (x < knot)
        return Line(-slope * knot, slope)

    return Function(line, knots=(knot,))
