/* Static condensation of a tile of a complex-symmetric 9-point stencil, by nested dissection.
 *
 * A box of nodes is cut in two by a line, its separator. Once both halves are eliminated, the
 * separator (s nodes) couples only to the ring of nodes around the box, through the dense front
 *
 *     | S   B |     We keep [X  V], with X^T X = S^-1 and V = X B, rounded to single precision,
 *     | B^T C |     and hand the Schur complement C - V^T V to the enclosing box.
 *
 * Keeping S^-1 and S^-1 B instead would save a product, but boxes have walls and so resonate, and
 * in that form their amplifications of rounding multiply: errors reach 1e-2. This is Cholesky's.
 *
 * Nodes are numbered row by row. The caller owns all memory.
 */
#include <stdbool.h>
#include <string.h>

#include "simd.h"

enum { SET, SUBTRACT };

#define REAL float
#define NAME(x) x##_single
#define NARROW(f) f(0), f(1), f(2), f(3)
#define WIDE(f) NARROW(f), f(4), f(5), f(6), f(7)
#include "product.h"

#define REAL double
#define NAME(x) x##_double
#define NARROW(f) f(0), f(1)
#define WIDE(f) NARROW(f), f(2), f(3)
#include "product.h"

#define LEAF_NODES 8 /* smaller fronts cost more to visit than their arithmetic saves */
#define PANEL 16     /* columns of the Schur complement updated at a time, to stay in cache */
#define AHEAD 3      /* fronts between a prefetch and its use */
#define PREFETCH_ENTRIES 192 /* a leaf's factor and its share of its parents' */

typedef struct { int64_t z0, z1, x0, x1; } Box; /* half-open */
typedef struct { Box box; int64_t offset; } Front; /* where its [X  V] starts in the factor */
typedef struct { int64_t nz, nx; } Shape;

INLINE bool inside(Box box, int z, int x)
{
    return z >= box.z0 && z < box.z1 && x >= box.x0 && x < box.x1;
}

INLINE double size2(double complex z) { return creal(z) * creal(z) + cimag(z) * cimag(z); }

INLINE long area(Box box) { return (box.z1 - box.z0) * (box.x1 - box.x0); }

INLINE int longest_front(Shape grid) { return 3 * (grid.nz + grid.nx) + LEAF_NODES + 8; }

/* The separator of a box, with the halves beside it. A leaf is all separator: its halves are empty. */
INLINE Box cut(Box box, Box half[2])
{
    Box line = half[0] = half[1] = box;
    if (area(box) <= LEAF_NODES)
        half[0].z1 = half[1].z1 = box.z0;
    else if (box.z1 - box.z0 > box.x1 - box.x0)
        half[1].z0 = line.z1 = (half[0].z1 = line.z0 = (box.z0 + box.z1) / 2) + 1;
    else
        half[1].x0 = line.x1 = (half[0].x1 = line.x0 = (box.x0 + box.x1) / 2) + 1;
    return line;
}

/* The nodes around a box that lie on the grid, in increasing order. Returns their number. */
static int ring(Shape grid, Box box, int *nodes)
{
    int n = 0, left = box.x0 - (box.x0 > 0), right = box.x1 + (box.x1 < grid.nx);
    for (int x = left; box.z0 > 0 && x < right; x++)
        nodes[n++] = (box.z0 - 1) * grid.nx + x;
    for (int z = box.z0; z < box.z1; z++) {
        if (left < box.x0) nodes[n++] = z * grid.nx + left;
        if (right > box.x1) nodes[n++] = z * grid.nx + box.x1;
    }
    for (int x = left; box.z1 < grid.nz && x < right; x++)
        nodes[n++] = box.z1 * grid.nx + x;
    return n;
}

/* The nodes of a front: the separator's (`*separated` of them), then the ring's. */
static int front_nodes(Shape grid, Box box, int *nodes, int *separated)
{
    Box half[2], line = cut(box, half);
    int n = 0;
    for (int z = line.z0; z < line.z1; z++)
        for (int x = line.x0; x < line.x1; x++)
            nodes[n++] = z * grid.nx + x;
    *separated = n;
    return n + ring(grid, box, nodes + n);
}

/* Append a box's fronts to a table, halves first; `used` counts fronts and factor entries. */
static void dissect(const Shape *grid, const Box *box, Front *fronts, int64_t used[2])
{
    Box half[2];
    cut(*box, half);
    for (int h = 0; h < 2; h++)
        if (area(half[h])) dissect(grid, half + h, fronts, used);
    int nodes[longest_front(*grid)], s, n = front_nodes(*grid, *box, nodes, &s);
    fronts[used[0]++] = (Front){*box, used[1]};
    used[1] += (long)s * n;
}

/* Overwrite a symmetric S with X such that X^T X is its inverse: elimination on the largest
 * remaining diagonal, with each spent column reused for that column of X. */
VECTORISED static void inverse_root(int n, double complex *a, long stride)
{
    int left[n];
    for (int i = 0; i < n; i++) left[i] = i;
    for (int remaining = n; remaining--;) {
        int best = 0;
        for (int i = 1; i <= remaining; i++)
            if (size2(a[left[i] * (stride + 1)]) > size2(a[left[best] * (stride + 1)])) best = i;
        int k = left[best];
        left[best] = left[remaining];
        double complex *restrict row = a + k * stride, inverse = 1 / row[k], root = csqrt(inverse);
        row[k] = 1;
        for (int i = 0; i < remaining; i++) {
            double complex *restrict target = a + left[i] * stride, multiple = target[k] * inverse;
            target[k] = 0;
            for (int j = 0; j < n; j++) target[j] -= multiple * row[j];
        }
        for (int i = 0; i < remaining; i++) row[left[i]] = 0;
        for (int j = 0; j < n; j++) row[j] *= root;
    }
}

/* Add the separator's rows of the stencil to its front. The halves brought their own couplings.
 * A node stores those to itself and to its E, SW, S and SE neighbours. */
static void add_stencil(Shape grid, const double complex *stencil, Box box, const int *slot,
                        double complex *front, long stride)
{
    Box half[2], line = cut(box, half), whole = {0, grid.nz, 0, grid.nx};
    for (int z = line.z0; z < line.z1; z++)
        for (int x = line.x0; x < line.x1; x++)
            for (int k = 0; k < 9; k++) {
                int zz = z + k / 3 - 1, xx = x + k % 3 - 1;
                if (!inside(whole, zz, xx) || (inside(box, zz, xx) && !inside(line, zz, xx)))
                    continue;
                long node = z * grid.nx + x, other = zz * grid.nx + xx;
                front[slot[node] * stride + slot[other]] +=
                    k >= 4 ? stencil[5 * node + k - 4] : stencil[5 * other + 4 - k];
            }
}

/* Eliminate a box. Its fronts go to `*factor`, which advances. The upper triangle of its Schur
 * complement is left, packed by rows, at the start of `work`; its length is returned.
 * `slot` is scratch of one int a node; `counting` is 0, 1, 2, ... */
KERNEL long condense(const Shape *grid, const double complex *stencil, const Box *box,
                     float complex **factor, double complex *work, int *slot,
                     const int *counting)
{
    Box half[2];
    cut(*box, half);
    double complex *front = work;
    for (int h = 0; h < 2; h++)
        if (area(half[h])) front += condense(grid, stencil, half + h, factor, front, slot, counting);

    int nodes[longest_front(*grid)], s, n = front_nodes(*grid, *box, nodes, &s), b = n - s;
    long stride = n + 1; /* the product may run one column past the end */
    double complex *schur = front + s * stride + s, *v = front + n * stride;
    memset(front, 0, n * stride * sizeof *front);
    for (int i = 0; i < n; i++) slot[nodes[i]] = i;

    const double complex *child = work;
    for (int h = 0; h < 2; h++) {
        int m = area(half[h]) ? ring(*grid, half[h], nodes) : 0;
        for (int i = 0; i < m; i++) nodes[i] = slot[nodes[i]];
        for (int i = 0; i < m; i++)
            for (int j = i, row = nodes[i]; j < m; j++)
                front[row < nodes[j] ? row * stride + nodes[j] : nodes[j] * stride + row] += *child++;
    }
    add_stencil(*grid, stencil, *box, slot, front, stride);
    for (int i = 0; i < s; i++)
        for (int j = 0; j < i; j++) front[i * stride + j] = front[j * stride + i];

    inverse_root(s, front, stride);
    for (int j = 0; j < b; j += PANEL) {
        int width = b - j < PANEL ? b - j : PANEL;
        product_double(SET, s, s, width, front, stride, 1, front + s + j, counting, v + j, counting, stride);
        product_double(SUBTRACT, j + width, s, width, v, 1, stride, v + j, counting, schur + j, counting, stride);
    }

    for (int i = 0; i < s; i++, *factor += n) {
        for (int j = 0; j < s; j++) (*factor)[j] = front[i * stride + j];
        for (int j = 0; j < b; j++) (*factor)[s + j] = v[i * stride + j];
    }
    double complex *packed = work;
    for (int i = 0; i < b; packed += b - i++)
        memmove(packed, schur + i * stride + i, (b - i) * sizeof *work);
    return packed - work;
}

INLINE void put_rows(int count, long width, const float complex *rows, float complex *field,
                     const int *nodes)
{
    for (int i = 0; i < count; i++)
        for (long j = 0; j < width; j += 4)
            memcpy(field + nodes[i] * width + j, rows + i * width + j, 4 * sizeof *rows);
}

/* Small fronts are over before the processor notices where they read: tell it what comes next. */
INLINE void prefetch(Shape grid, const Front *f, const float complex *factor,
                     const float complex *field, long width)
{
    if (area(f->box) > LEAF_NODES) return;
    for (int i = 0; i < PREFETCH_ENTRIES; i += 8) __builtin_prefetch(factor + f->offset + i);
    for (long z = f->box.z0; z <= f->box.z1; z++)
        for (long i = f->box.x0 * width; i < (f->box.x1 + 1) * width; i += 8)
            __builtin_prefetch(field + z * grid.nx * width + i, 1);
}

/* Carry the right-hand sides (node, width) from the tiles' interiors to their rings. They are
 * zero from row `source_rows` down, so boxes there have nothing to carry. `work` holds one
 * separator's rows. */
KERNEL void eliminate(const Shape *grid, const Front *fronts, long count,
                      const float complex *factor, float complex *field, long width,
                      float complex *work, const int *counting, long source_rows)
{
    int nodes[longest_front(*grid)], s;
    for (long k = 0; k < count; k++) {
        if (fronts[k].box.z0 >= source_rows) continue;
        if (k + AHEAD < count) prefetch(*grid, fronts + k + AHEAD, factor, field, width);
        int n = front_nodes(*grid, fronts[k].box, nodes, &s);
        const float complex *x = factor + fronts[k].offset;
        product_single(SET, s, s, width, x, n, 1, field, nodes, work, counting, width);
        product_single(SUBTRACT, n - s, s, width, x + s, 1, n, work, counting, field, nodes + s, width);
        put_rows(s, width, work, field, nodes);
    }
}

/* With the rings solved, find the interiors down to row `wanted_rows`. */
KERNEL void substitute(const Shape *grid, const Front *fronts, long count,
                       const float complex *factor, float complex *field, long width,
                       float complex *work, const int *counting, long wanted_rows)
{
    int nodes[longest_front(*grid)], s;
    for (long k = count; k--;) {
        if (fronts[k].box.z0 >= wanted_rows) continue;
        if (k >= AHEAD) prefetch(*grid, fronts + k - AHEAD, factor, field, width);
        int n = front_nodes(*grid, fronts[k].box, nodes, &s);
        const float complex *x = factor + fronts[k].offset;
        product_single(SUBTRACT, s, n - s, width, x + s, n, 1, field, nodes + s, field, nodes, width);
        product_single(SET, s, s, width, x, 1, n, field, nodes, work, counting, width);
        put_rows(s, width, work, field, nodes);
    }
}

EXPORT(dissect) EXPORT(condense) EXPORT(eliminate) EXPORT(substitute)
