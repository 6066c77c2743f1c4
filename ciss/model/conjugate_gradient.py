"""A few steps towards the solution of a positive definite system, on arrays of any shape."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ciss.arrays import Floats


def conjugate_gradient(
    apply: Callable[[Floats], Floats],
    target: Floats,
    *,
    start: Floats,
    precondition: Callable[[Floats], Floats],
    steps: int,
) -> Floats:
    """Move `start` so that `apply` of it nears `target`. Each step lowers the quadratic cost."""

    def flattened(function: Callable[[Floats], Floats]) -> LinearOperator:
        return LinearOperator(
            (target.size, target.size),
            matvec=lambda vector: function(vector.reshape(target.shape)).ravel(),
            dtype=target.dtype,
        )

    solution, _ = cg(
        flattened(apply),
        target.ravel(),
        start.ravel(),
        M=flattened(precondition),
        maxiter=steps,
        rtol=1e-7,
    )
    return np.asarray(solution).reshape(target.shape)
