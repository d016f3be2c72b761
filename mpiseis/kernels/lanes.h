/* Vectors of eight floats, aligned and not. */
#include "simd.h"

#define LANES 8
typedef float Lanes __attribute__((vector_size(4 * LANES), may_alias));
typedef float Loose __attribute__((vector_size(4 * LANES), may_alias, aligned(4)));
