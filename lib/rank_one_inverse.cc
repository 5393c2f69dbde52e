#include <gnuradio/stcdma/linalg.h>
#include <gnuradio/stcdma/rank_one_inverse.h>

#include <algorithm>
#include <cmath>

#include "blas.h"
#include "lapack.h"

namespace gr::stcdma {
namespace {

constexpr Index kLanes = 8;
constexpr Index kBatch = 128;
constexpr double kLoading = 1e-9;
constexpr double kTolerance = 1e-5;
constexpr double kSmallest = 1e-100;

// Rows hold the lower triangle up to the end of the diagonal's vector, as split real and
// imaginary parts. One pass subtracts weight * u u^H and forms v = P y from the result.
STCDMA_VECTORISED void subtract_and_apply(double* matrix, Index size, Index stride, double weight,
                                          const double* u, const double* y, double* v) {
    using Lanes = double __attribute__((vector_size(kLanes * sizeof(double)), aligned(8)));
    const auto at = [](const double* values) -> const Lanes& {
        return *reinterpret_cast<const Lanes*>(values);
    };
    std::fill_n(v, 2 * stride, 0.0);
    for (Index i = 0; i < size; ++i) {
        double* row = matrix + 2 * i * stride;
        const double a = weight * u[i], b = weight * u[stride + i], c = y[i], d = y[stride + i];
        const Index diagonal = i / kLanes * kLanes;
        Lanes dot_re{}, dot_im{};
        for (Index j = 0; j <= diagonal; j += kLanes) {
            const Lanes re = at(row + j) - a * at(u + j) - b * at(u + stride + j);
            const Lanes im = at(row + stride + j) - b * at(u + j) + a * at(u + stride + j);
            *reinterpret_cast<Lanes*>(row + j) = re;
            *reinterpret_cast<Lanes*>(row + stride + j) = im;
            dot_re += re * at(y + j) - im * at(y + stride + j);
            dot_im += re * at(y + stride + j) + im * at(y + j);
            if (j == diagonal) break;
            *reinterpret_cast<Lanes*>(v + j) = at(v + j) + re * c + im * d;
            *reinterpret_cast<Lanes*>(v + stride + j) = at(v + stride + j) + re * d - im * c;
        }
        const auto total = [](const Lanes& x) {
            return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
        };
        v[i] = total(dot_re);
        v[stride + i] = total(dot_im);
    }
}

void split(const cdouble* vector, Index size, Index stride, double* parts) {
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
        double energy = 0;
        std::for_each(row, row + size_, [&](cdouble value) { energy += power(value); });
        if (!std::isfinite(energy)) std::fill_n(row, size_, 0.0);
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
        const double weight = std::sqrt(decay);
        for (Index i = 0; i < size_; ++i) entering[n * size_ + i] *= weight;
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
    std::vector<double> y(2 * stride_), u(2 * stride_), v(2 * stride_);
    // The true inverse is `scale` times the stored one, which saves a pass for each vector.
    double scale = 1, weight = 0;
    for (Index first = 0; first < length(vectors); first += size_) {
        split(&vectors[first], size_, stride_, y.data());
        subtract_and_apply(inverse_.data(), size_, stride_, weight, u.data(), y.data(), v.data());
        scale /= forgetting;
        double quadratic = 0;
#pragma omp simd reduction(+ : quadratic)
        for (Index i = 0; i < 2 * stride_; ++i) quadratic += y[i] * v[i];
        const double denominator = 1 + sign * scale * quadratic;
        if (!(denominator > 0)) return false;
        weight = sign * scale / denominator;
        u.swap(v);
    }
    subtract_and_apply(inverse_.data(), size_, stride_, weight, u.data(), y.data(), v.data());
    if (scale == 1) return true;
    for (double& entry : inverse_) entry *= scale;
    // Forgetting amplifies any departure from Hermitian symmetry, which only these entries allow.
    for (Index i = 0; i < size_; ++i) {
        for (Index j = i / kLanes * kLanes; j < i; ++j) {
            inverse_[2 * j * stride_ + i] = inverse_[2 * i * stride_ + j];
            inverse_[(2 * j + 1) * stride_ + i] = -inverse_[(2 * i + 1) * stride_ + j];
        }
        inverse_[(2 * i + 1) * stride_ + i] = 0;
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
    std::vector<double> y(2 * stride_), v(2 * stride_);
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
    inverse_.assign(2 * size_ * stride_, 0.0);
    for (Index i = 0; i < size_; ++i) {
        for (Index j = 0; j < size_; ++j) {
            const cdouble entry = j <= i ? work[j * size_ + i] : std::conj(work[i * size_ + j]);
            if (j / kLanes > i / kLanes) break;
            inverse_[2 * i * stride_ + j] = entry.real();
            inverse_[(2 * i + 1) * stride_ + j] = entry.imag();
        }
    }
}

void RankOneInverse::read_inverse(cdouble* inverse) const {
    for (Index i = 0; i < size_; ++i) {
        const double* row = &inverse_[2 * i * stride_];
        for (Index j = 0; j < i; ++j) {
            inverse[i * size_ + j] = {row[j], row[stride_ + j]};
            inverse[j * size_ + i] = {row[j], -row[stride_ + j]};
        }
        inverse[i * size_ + i] = row[i];
    }
}

}  // namespace gr::stcdma
