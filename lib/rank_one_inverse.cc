#include <gnuradio/stcdma/linalg.h>
#include <gnuradio/stcdma/rank_one_inverse.h>

#include <algorithm>
#include <cmath>

#include "blas.h"
#include "lapack.h"

namespace gr::stcdma {
namespace {

constexpr Index kLanes = 8;
constexpr Index kBatch = 256;
constexpr double kLoading = 1e-9;
constexpr double kTolerance = 1e-5;
constexpr double kSmallest = 1e-100;

// The lower triangle is stored as square tiles, in the order they are used. A tile's row is its
// real parts and then its imaginary parts. This is where entry (i, j) has its real part.
inline Index entry(Index i, Index j) {
    const Index tile = i / kLanes * (i / kLanes + 1) / 2 + j / kLanes;
    return (tile * kLanes + i % kLanes) * 2 * kLanes + j % kLanes;
}

// One pass subtracts weight * u u^H and forms v = P y from the result.
STCDMA_VECTORISED void subtract_and_apply(double* matrix, Index size, Index stride, double weight,
                                          const double* u, const double* y, double* v) {
    using Lanes = double __attribute__((vector_size(kLanes * sizeof(double)), may_alias));
    const auto at = [](const double* values) { return *reinterpret_cast<const Lanes*>(values); };
    const auto to = [](double* values) -> Lanes& { return *reinterpret_cast<Lanes*>(values); };
    // Adjacent lanes are added while two vectors merge, so eight sums cost seven merges.
    const auto merge = [](const Lanes& a, const Lanes& b) {
        return __builtin_shufflevector(a, b, 0, 2, 4, 6, 8, 10, 12, 14) +
               __builtin_shufflevector(a, b, 1, 3, 5, 7, 9, 11, 13, 15);
    };
    const auto totals = [&](const Lanes* x) {
        return merge(merge(merge(x[0], x[1]), merge(x[2], x[3])),
                     merge(merge(x[4], x[5]), merge(x[6], x[7])));
    };
    for (Index top = 0; top < size; top += kLanes) {
        Lanes dots_re[kLanes] = {}, dots_im[kLanes] = {};
        for (Index j = 0; j <= top; j += kLanes) {
            const Lanes u_re = weight * at(u + j), u_im = weight * at(u + stride + j);
            const Lanes y_re = at(y + j), y_im = at(y + stride + j);
            Lanes v_re{}, v_im{};
#pragma GCC unroll 8
            for (Index row = 0; row < kLanes; ++row, matrix += 2 * kLanes) {
                const Index i = top + row;
                const Lanes re = at(matrix) - u[i] * u_re - u[stride + i] * u_im;
                const Lanes im = at(matrix + kLanes) - u[stride + i] * u_re + u[i] * u_im;
                to(matrix) = re;
                to(matrix + kLanes) = im;
                dots_re[row] = dots_re[row] + re * y_re - im * y_im;
                dots_im[row] = dots_im[row] + re * y_im + im * y_re;
                if (j == top) continue;
                v_re += re * y[i] + im * y[stride + i];
                v_im += re * y[stride + i] - im * y[i];
            }
            if (j == top) break;
            to(v + j) += v_re;
            to(v + stride + j) += v_im;
        }
        to(v + top) = totals(dots_re);
        to(v + stride + top) = totals(dots_im);
    }
}

STCDMA_VECTORISED void split(const cdouble* vector, Index size, Index stride, double* parts) {
    for (Index i = 0; i < size; ++i) {
        parts[i] = vector[i].real();
        parts[stride + i] = vector[i].imag();
    }
}

}  // namespace

RankOneInverse::RankOneInverse(Index size, double forgetting, Index window)
    : size_(size),
      stride_(size + (-size & (kLanes - 1))),
      forgetting_(forgetting),
      window_(window) {
    require(size >= 1 && size <= kMaxMatrixSize, "size must be from 1 to 2048");
    require(forgetting >= 0.5 && forgetting <= 1, "forgetting must be from 0.5 to 1");
    require(window >= 0 && window <= (1 << 24) / size, "the window is negative or too long");
    require(window == 0 || forgetting == 1, "give a forgetting factor or a window, not both");
    reset(nullptr);
}

void RankOneInverse::reset(const cdouble* prior) {
    has_prior_ = prior != nullptr;
    sum_.assign(size_ * size_, 0.0);
    for (Index i = 0; has_prior_ && i < size_ * size_; ++i) sum_[i] = std::conj(prior[i]);
    history_.assign(window_ * size_, cfloat{});
    seen_ = 0;
    peak_trace_ = 0;
    refactorise();
}

double RankOneInverse::sum_trace() const {
    double trace = 0;
    for (Index i = 0; i < size_; ++i) trace += sum_[i * (size_ + 1)].real();
    return trace;
}

void RankOneInverse::update(const cfloat* vectors, Index count) {
    const Index batch = window_ ? std::min(window_, kBatch) : kBatch;
    for (Index first = 0; first < count; first += batch) {
        update_batch(vectors + first * size_, std::min(batch, count - first));
    }
}

void RankOneInverse::update_batch(const cfloat* vectors, Index count) {
    std::vector<cdouble> entering(vectors, vectors + count * size_), leaving;
    for (auto row = entering.begin(); row != entering.end(); row += size_, ++seen_) {
        const auto* parts = reinterpret_cast<const double*>(&*row);
        if (!std::isfinite(cblas_ddot(2 * size_, parts, 1, parts, 1))) std::fill_n(row, size_, 0.0);
        if (!window_) continue;
        const auto slot = history_.begin() + seen_ % window_ * size_;
        if (seen_ >= window_) leaving.insert(leaving.end(), slot, slot + size_);
        std::transform(row, row + size_, slot, [](cdouble value) { return cfloat(value); });
    }
    const bool updated =
        update_inverse(entering, 1, forgetting_) && update_inverse(leaving, -1, 1.0);
    update_sum(entering, leaving);
    if (!updated || !inverse_is_accurate()) {
        refactorise();
        ++refactorisations_;
    }
}

void RankOneInverse::update_sum(std::vector<cdouble>& entering,
                                const std::vector<cdouble>& leaving) {
    const Index count = length(entering) / size_;
    double decay = 1;
    for (Index n = count - 1; n >= 0 && forgetting_ < 1; --n, decay *= forgetting_) {
        cblas_zdscal(size_, std::sqrt(decay), &entering[n * size_], 1);
    }
    if (sum_trace() < kSmallest) decay = 0;  // before it turns denormal
    blas::gram(size_, count, entering.data(), sum_.data(), 1, decay);
    loading_ *= decay;
    if (leaving.empty()) return;
    peak_trace_ = std::max(peak_trace_, sum_trace());
    blas::gram(size_, length(leaving) / size_, leaving.data(), sum_.data(), -1, 1);
    // Rounding left by large vectors would swamp small ones. The prior leaves in the same way.
    if (sum_trace() < 1e-3 * peak_trace_ || has_prior_) {
        const std::vector<cdouble> window(history_.begin(), history_.end());
        blas::gram(size_, window_, window.data(), sum_.data());
        peak_trace_ = 0;
        has_prior_ = false;
    }
}

bool RankOneInverse::update_inverse(const std::vector<cdouble>& vectors, double sign,
                                    double forgetting) {
    if (vectors.empty()) return true;
    Aligned y(2 * stride_), u(2 * stride_), v(2 * stride_);
    // The true inverse is `scale` times the stored one, which saves a pass for each vector.
    double scale = 1, weight = 0;
    for (Index first = 0; first < length(vectors); first += size_) {
        split(&vectors[first], size_, stride_, y.data());
        subtract_and_apply(inverse_.data(), size_, stride_, weight, u.data(), y.data(), v.data());
        scale /= forgetting;
        const double quadratic = cblas_ddot(2 * stride_, y.data(), 1, v.data(), 1);
        const double denominator = 1 + sign * scale * quadratic;
        if (!(denominator > 0)) return false;
        weight = sign * scale / denominator;
        u.swap(v);
    }
    subtract_and_apply(inverse_.data(), size_, stride_, weight, u.data(), y.data(), v.data());
    if (scale == 1) return true;
    for (double& part : inverse_) part *= scale;
    // Forgetting amplifies any departure from Hermitian symmetry, which only these entries allow.
    for (Index i = 0; i < size_; ++i) {
        for (Index j = i / kLanes * kLanes; j < i; ++j) {
            inverse_[entry(j, i)] = inverse_[entry(i, j)];
            inverse_[entry(j, i) + kLanes] = -inverse_[entry(i, j) + kLanes];
        }
        inverse_[entry(i, i) + kLanes] = 0;
    }
    return true;
}

bool RankOneInverse::inverse_is_accurate() {
    const double wanted_loading = kLoading * sum_trace() / static_cast<double>(size_) + kSmallest;
    if (!(loading_ <= 10 * wanted_loading)) return false;
    // A chirp whose rate changes each time probes every direction in turn.
    std::vector<cdouble> probe(size_), image(size_);
    const double rate = 0.618034 * static_cast<double>(seen_ % 4093 + 1);
    for (Index i = 0; i < size_; ++i) probe[i] = std::polar(1.0, rate * static_cast<double>(i * i));
    Aligned y(2 * stride_), v(2 * stride_);
    split(probe.data(), size_, stride_, y.data());
    subtract_and_apply(inverse_.data(), size_, stride_, 0, y.data(), y.data(), v.data());
    std::vector<cdouble> solution(size_);
    for (Index i = 0; i < size_; ++i) solution[i] = {v[i], v[stride_ + i]};
    const cdouble one = 1, zero = 0;
    cblas_zhemv(CblasColMajor, CblasLower, size_, &one, sum_.data(), size_, solution.data(), 1,
                &zero, image.data(), 1);
    double error = 0;
    for (Index i = 0; i < size_; ++i) error += power(image[i] + loading_ * solution[i] - probe[i]);
    return error <= kTolerance * kTolerance * static_cast<double>(size_);
}

void RankOneInverse::refactorise() {
    // Read by columns, sum_ is the lower triangle of S.
    const int size = static_cast<int>(size_);
    loading_ = kLoading * sum_trace() / size + kSmallest;
    std::vector<cdouble> work = sum_;
    for (Index i = 0; i < size_; ++i) work[i * (size_ + 1)] += loading_;
    if (!std::isfinite(loading_) ||
        LAPACKE_zpotrf(LAPACK_COL_MAJOR, 'L', size, work.data(), size) ||
        LAPACKE_zpotri(LAPACK_COL_MAJOR, 'L', size, work.data(), size)) {
        return reset(nullptr);  // only a prior that is no covariance gets here
    }
    inverse_.assign(entry(stride_, 0), 0.0);
    for (Index i = 0; i < size_; ++i) {
        for (Index j = 0; j < size_; ++j) {
            const cdouble value = j <= i ? work[j * size_ + i] : std::conj(work[i * size_ + j]);
            if (j / kLanes > i / kLanes) break;
            inverse_[entry(i, j)] = value.real();
            inverse_[entry(i, j) + kLanes] = value.imag();
        }
    }
}

void RankOneInverse::read_inverse(cdouble* inverse) const {
    for (Index i = 0; i < size_; ++i) {
        for (Index j = 0; j < i; ++j) {
            inverse[i * size_ + j] = {inverse_[entry(i, j)], inverse_[entry(i, j) + kLanes]};
            inverse[j * size_ + i] = std::conj(inverse[i * size_ + j]);
        }
        inverse[i * size_ + i] = inverse_[entry(i, i)];
    }
}

}  // namespace gr::stcdma
