"""The base of the linear operators, which makes each of them one of SciPy's."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from mpiseis.common.arrays import Array
from mpiseis.common.findings import InputError


class Operator(LinearOperator):
    """A real linear map in single precision, which SciPy and PyLops take as it is.

    `A @ x` and `A.H @ y` take and return flat vectors. Those libraries' solvers know nothing of
    MPI, so every rank gives and gets the whole vector, and the ranks share the work. A complex
    value is two neighbours in a vector: its real part, then its imaginary part.

    To write an operator of your own, subclass this and define `apply` and `apply_adjoint`.

    Attributes
    ----------
    dims, dimsd
        The shapes that the model's and the data's vectors have before they are flattened.

    Examples
    --------
    >>> import numpy as np
    >>> from mpiseis import api
    >>> class Flip(api.Operator):
    ...     def apply(self, model):
    ...         return model[::-1]
    ...     apply_adjoint = apply
    >>> (Flip((3,), (3,)) @ np.arange(3)).tolist()
    [2.0, 1.0, 0.0]
    """

    def __init__(self, dims: tuple[int, ...], dimsd: tuple[int, ...]) -> None:
        self.dims, self.dimsd = dims, dimsd
        super().__init__(np.float32, (prod(dimsd), prod(dims)))

    def apply(self, model: Array) -> Array:
        """Map a whole float32 array of the shape `dims` to one of the shape `dimsd`."""
        raise NotImplementedError

    def apply_adjoint(self, data: Array) -> Array:
        """Apply the adjoint, from the shape `dimsd` to the shape `dims`."""
        raise NotImplementedError

    def dot(self, x: Any) -> Any:
        if hasattr(x, "matvec"):  # SciPy would take an operator of PyLops for an array
            return super().dot(aslinearoperator(x))
        if np.shape(x) == self.dims:
            return self.matvec(np.ravel(x)).reshape(self.dimsd)
        if np.ndim(x) and (np.ndim(x) > 2 or len(x) != self.shape[1]):
            raise InputError(
                f"The operator takes the shape {self.dims}, or a flat vector of {self.shape[1]} "
                f"values, but it was given {np.shape(x)}."
            )
        return super().dot(x)

    def _matvec(self, x: Array) -> Array:
        return _flat(self.apply, x, self.dims)

    def _rmatvec(self, x: Array) -> Array:
        return _flat(self.apply_adjoint, x, self.dimsd)

    def _adjoint(self) -> "Operator":
        return _Adjoint(self)


class _Adjoint(Operator):
    def __init__(self, operator: Operator) -> None:
        super().__init__(operator.dimsd, operator.dims)
        self._operator = operator

    def apply(self, model: Array) -> Array:
        return self._operator.apply_adjoint(model)

    def apply_adjoint(self, data: Array) -> Array:
        return self._operator.apply(data)


def _flat(linear: Callable[[Array], Array], x: Array, shape: tuple[int, ...]) -> Array:
    if np.iscomplexobj(x):
        return _flat(linear, x.real, shape) + 1j * _flat(linear, x.imag, shape)
    return np.ravel(linear(np.ascontiguousarray(x, "f4").reshape(shape)))


def as_pairs(values: Array) -> Array:
    """(..., 2) float32 from complex values."""
    return np.ascontiguousarray(values, "c8")[..., None].view("f4")


def from_pairs(pairs: Array) -> Array:
    return np.ascontiguousarray(pairs, "f4").view("c8")[..., 0]
