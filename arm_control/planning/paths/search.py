"""This kernel runs a search through its phases. It stops after some work, and can go on from there.

Lines are only sampled until there is a short path, which is then proved. Should that fail, the
path through the trees is proved instead, and shortened with a proof at every step. Should that fail
too, the trees lose the line that is to blame, and grow on with finer samples.
"""

from arm_control.maths.jit import typed_kernel
from arm_control.maths.merging import merged
from arm_control.planning.paths.edges import CollisionChecker, is_clear
from arm_control.planning.paths.growth import grow
from arm_control.planning.paths.shortcuts import shorten
from arm_control.planning.paths.trees import PHASE, ROUND, ROWS, TURN, Trees, cut, is_full, trace

DIRECT, GROWING, SHORTENING, PROVING, PROVING_TRACE, SHORTENING_SURELY, FOUND = range(7)
"""These are the phases. The first tries the line between the two first roots."""
# Each line that is cut brings the samples nearer by this factor, down to this share of the arm.
_FINER = 0.8
_FINEST = 0.01


@merged
def _after_proof(proof: CollisionChecker, trees: Trees, phase: int) -> int:
    """Prove the draft's next line, and return the phase that follows."""
    line = trees.counts[TURN]
    trees.counts[TURN] += 1
    if is_clear(proof, trees.draft[line], trees.draft[line + 1]):
        if line + 2 < trees.counts[ROWS]:
            return phase
        return SHORTENING_SURELY if phase == PROVING_TRACE else FOUND
    if phase == PROVING_TRACE:
        cut(trees, line)
        trees.spacing[0] = max(_FINER * trees.spacing[0], _FINEST)
    return PROVING_TRACE if phase == PROVING else GROWING


@typed_kernel
def search(proof: CollisionChecker, trees: Trees, work: float) -> int:
    """Go on with a search for a while, or until a tree is full. Return its phase.

    Args:
        proof: The world and the clearances.
        trees: The trees, with a root each. In the first phase the draft has those two.
        work: About how much to do, in units of one exact distance.
    """
    counts, spent = trees.counts, proof.sieve.work
    until = spent[0] + work
    while spent[0] < until and counts[PHASE] != FOUND:
        phase = following = counts[PHASE]
        if phase == GROWING:
            if is_full(trees):
                break
            following = SHORTENING if grow(proof, trees) else phase
        elif phase in (SHORTENING, SHORTENING_SURELY):
            if shorten(proof, trees, phase == SHORTENING_SURELY):
                following = PROVING if phase == SHORTENING else FOUND
        else:
            following = _after_proof(proof, trees, phase)
        if following != phase:
            counts[PHASE], counts[ROUND], counts[TURN] = following, 0, 0
            if following in (SHORTENING, PROVING_TRACE):
                trace(trees)
    return int(counts[PHASE])
