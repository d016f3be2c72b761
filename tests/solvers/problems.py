import numpy as np

from tests.lines import gaussian


class Matrix:
    def __init__(self, a, b):
        self.a, self.b, self.data_norm = a, b, float(np.linalg.norm(b))

    def predict(self, x):
        return self.a @ x

    def misfit(self, prediction):
        return float(np.linalg.norm((self.b - prediction).astype(complex)))

    def descent(self, prediction):
        return self.a.conj().T @ (self.b - prediction)


def sparse_problem(dtype, noise=0.0):
    a, true = gaussian(0, (80, 200), dtype) / 9, np.zeros(200, dtype)
    true[::25] = gaussian(1, 8, dtype)
    b = a @ true
    return Matrix(a, (b + noise * b.std() * gaussian(2, 80, dtype)).astype(dtype)), true
