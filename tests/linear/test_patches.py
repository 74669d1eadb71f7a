"""The patches' factorisations against SciPy's, and PETSc's rows there and back."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from pdectl.algebra import Matrix
from pdectl.linear.multigrid.patches.cover import Everything
from pdectl.linear.multigrid.patches.multifrontal import Multifrontal
from pdectl.linear.multigrid.patches.skyline import Skyline


def scattered(count, dim):
    """A diffusion between random points, some of which coincide, in two parts that do not touch."""
    points = np.random.default_rng(dim).random((count, 3)) * (np.arange(3) < dim)
    points[: count // 3, 0] += 5
    points[1::50] = points[:-1:50]
    near = KDTree(points).query(points, 6)[1]
    links = sparse.csr_array((np.ones(near.size), (np.arange(count).repeat(6), near.ravel())))
    links = links + links.T
    return points, sparse.diags_array(1.01 * links.sum(axis=1)) - links


@pytest.mark.parametrize("kind", [Multifrontal, Skyline])
@pytest.mark.parametrize(("dim", "fields", "steps"), [(1, 2, 1), (2, 2, 5), (3, 2, 1), (3, 3, 1)])
def test_one_patch_of_all_nodes_is_exact(kind, dim, fields, steps):
    (points, graph), random = scattered(600, dim), np.random.default_rng(0)
    A = sparse.kron(graph, sparse.eye_array(steps) - 0.5 * sparse.eye_array(steps, k=-1))
    one = sparse.eye_array(size := A.shape[0])
    # Either diagonal may vanish, or be huge.
    h, c = (sparse.diags_array(random.choice([0, 1, 1e4], size)) for _ in range(2))
    blocks = [[h, A.T, None], [A, -c, -one], [None, -one, A + A.T]]
    order = np.arange(fields * size).reshape(fields, -1).T.ravel()
    K = sparse.block_array([row[:fields] for row in blocks[:fields]]).tocsr()[order][:, order]
    matrix = Matrix.from_csr(MPI.COMM_SELF, graph.tocsr(), len(points))
    cover = Everything(matrix)
    patch = kind(cover, K, *([points] if kind is Multifrontal else []), fields, steps)
    patch.factorize()
    right, x = random.random((600, steps, fields)), np.zeros((600, steps, fields))
    patch.correct(x, right, backward=False)
    exact = spsolve(K.tocsc(), right.ravel())
    np.testing.assert_allclose(x.ravel(), exact, atol=1e-7 * np.abs(exact).max())


@pytest.mark.three_ranks
@pytest.mark.parametrize("columns", [(4, 3, 5), (0, 12, 0)])
def test_rows_come_back_as_they_were_given(columns):
    comm = MPI.COMM_WORLD
    own = columns[comm.rank] if comm.size == 3 else 12
    rows = sparse.random_array((6 * (comm.rank != 1), 12), density=0.4, rng=comm.rank).tocsr()
    matrix, x = Matrix.from_csr(comm, rows, own), np.arange(12.0)
    first = matrix.petsc.getOwnershipRangeColumn()[0]
    np.testing.assert_allclose(matrix @ x[first : first + own], rows @ x)
    np.testing.assert_array_equal(matrix.csr().toarray(), rows.toarray())
    assert matrix.csr().has_sorted_indices
