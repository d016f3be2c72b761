/* One binary for every node of a cluster: the loader picks the clone that the processor runs. */
#include <complex.h>
#include <stdint.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define VECTORISED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#elif defined(__x86_64__) && defined(__GLIBC__)
#define VECTORISED __attribute__((target_clones("fma", "default")))
#else
#define VECTORISED
#endif

#if defined(__x86_64__)
#define AVX512 __attribute__((target("avx512f,avx512vl,fma")))
#define HAS_AVX512 __builtin_cpu_supports("avx512vl")
#else
#define AVX512
#define HAS_AVX512 0
#endif

#define INLINE static inline __attribute__((always_inline))

/* Compilers differ in the names under which they export clones, so a kernel is static, and Python
 * asks find_NAME for its address. */
#define KERNEL VECTORISED static
#define EXPORT(name) void *find_##name(void) { return (void *)name; }
