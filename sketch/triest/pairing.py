"""The probabilities of a uniform sample under random pairing, safe at any size."""

import math
from fractions import Fraction


def inverse_inclusion(count: int, sampled: int, edges: int) -> Fraction:
    """The paper's ψ: one over the chance that `count` given edges are all in the sample.

    Zero if the sample is too small to hold them.
    """
    if sampled < count:
        return Fraction(0)
    return Fraction(math.perm(edges, count), math.perm(sampled, count))


def chance_of_three(edges: int, unpaired: int, sample_size: int) -> float:
    """The paper's κ: the chance that the sample holds three edges or more.

    The sample's size is hypergeometric: the live ones among ω drawn from `edges + unpaired`.
    """
    total = edges + unpaired
    drawn = min(sample_size, total)
    # The distribution is symmetric in its two counts, and the smaller makes the shorter product.
    few, many = sorted((edges, drawn))
    least = max(0, few + many - total)
    if least >= 3 or few * many > 60 * total:  # A mean over 60 leaves under 1e-22 below three.
        return 1.0
    if few < 3:
        return 0.0
    # Each term is relative to the first. That avoids huge binomials, and subtracting from 1.
    below, above, term = 0.0, 0.0, 1.0
    for size in range(least, min(few, 400) + 1):
        if size < 3:
            below += term
        else:
            above += term
        if above > 1e100:
            break
        term *= (few - size) * (many - size) / ((size + 1) * (total - few - many + size + 1))
    return above / (below + above)
