// Short loops over complex vectors, written so that they vectorise wherever they are inlined.
#pragma once

#include <gnuradio/stcdma/common.h>

namespace gr::stcdma {

// out = a * b, element by element. `out` may be `a`.
inline void multiply_each(const cfloat* a, const cfloat* b, Index count, cfloat* out) {
    const float *x = floats(a), *y = floats(b);
    float* z = floats(out);
#pragma omp simd
    for (Index i = 0; i < count; ++i) {
        const float re = x[2 * i] * y[2 * i] - x[2 * i + 1] * y[2 * i + 1];
        const float im = x[2 * i] * y[2 * i + 1] + x[2 * i + 1] * y[2 * i];
        z[2 * i] = re;
        z[2 * i + 1] = im;
    }
}

// out = factor * a. `out` may be `a`.
inline void scale_each(const cfloat* a, cfloat factor, Index count, cfloat* out) {
    const float* x = floats(a);
    float* z = floats(out);
#pragma omp simd
    for (Index i = 0; i < count; ++i) {
        const float re = x[2 * i] * factor.real() - x[2 * i + 1] * factor.imag();
        const float im = x[2 * i] * factor.imag() + x[2 * i + 1] * factor.real();
        z[2 * i] = re;
        z[2 * i + 1] = im;
    }
}

// sums += factor * a.
inline void add_scaled(const cfloat* a, cfloat factor, Index count, cfloat* sums) {
    const float* x = floats(a);
    float* z = floats(sums);
#pragma omp simd
    for (Index i = 0; i < count; ++i) {
        z[2 * i] += x[2 * i] * factor.real() - x[2 * i + 1] * factor.imag();
        z[2 * i + 1] += x[2 * i] * factor.imag() + x[2 * i + 1] * factor.real();
    }
}

inline float dot(const float* a, const float* b, Index count) {
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (Index i = 0; i < count; ++i) sum += a[i] * b[i];
    return sum;
}

inline float energy(const cfloat* values, Index count) {
    return dot(floats(values), floats(values), 2 * count);
}

}  // namespace gr::stcdma
