from collections.abc import Sequence

from ..arrays import ComplexArray, RealArray

def use_one_blas_thread() -> None: ...
def outer_product_sum(vectors: ComplexArray) -> ComplexArray:
    """The sum of y y^H over the rows y, in their precision."""

def outer_product_sums(batches: Sequence[ComplexArray]) -> list[ComplexArray]:
    """That of each batch, in single precision, with one handover of the GIL."""

def hermitian_eigen(matrix: ComplexArray) -> tuple[RealArray, ComplexArray]:
    """Descending eigenvalues, and the eigenvectors as rows, in the matrix's precision."""

def track_subspace(matrix: ComplexArray, vectors: ComplexArray) -> tuple[RealArray, ComplexArray]:
    """One step from the rows `vectors` towards the leading eigenpairs. Single precision."""

class RankOneInverse:
    """The inverse of S = forgetting * S + y y^H, or of the sum over the last `window` vectors."""

    def __init__(self, size: int, forgetting: float = 1.0, window: int = 0) -> None: ...
    @property
    def refactorisations(self) -> int: ...
    def reset(self, prior: ComplexArray | None = None) -> None: ...
    def update(self, vectors: ComplexArray) -> None: ...
    def inverse(self) -> ComplexArray: ...
