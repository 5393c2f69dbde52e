// The inverse of a running covariance by the matrix inversion lemma: Li, Lu & Giannakis, (36-39).
#pragma once

#include <gnuradio/stcdma/common.h>

#include <memory>
#include <new>

namespace gr::stcdma {

// Tracks S = forgetting * S + y y^H, less the vector that leaves the window, and its inverse.
//
// The printed recursion drifts, and its downdates can lose definiteness. So S is kept as well, a
// probe checks the inverse against it after every batch, and a failed check refactorises. The
// diagonal is loaded by at most 1e-8 of its mean, which keeps silence and noiseless input finite.
class RankOneInverse {
public:
    // `window` is in vectors; 0 means none. A window needs forgetting = 1.
    RankOneInverse(Index size, double forgetting, Index window);

    Index size() const { return size_; }
    Index refactorisations() const { return refactorisations_; }

    // Forget everything, and start from the Hermitian `prior` (size, size) if there is one.
    void reset(const cdouble* prior);

    // Takes `count` vectors. One with NaN or infinity in it counts as zero.
    void update(const cfloat* vectors, Index count);

    void read_inverse(cdouble* inverse) const;

private:
    template <typename T>
    struct CacheLineAllocator : std::allocator<T> {
        template <typename Other>
        struct rebind {
            using other = CacheLineAllocator<Other>;
        };
        static constexpr std::align_val_t kLine{64};
        T* allocate(std::size_t count) {
            return static_cast<T*>(operator new(count * sizeof(T), kLine));
        }
        void deallocate(T* memory, std::size_t) { operator delete(memory, kLine); }
    };
    using Aligned = std::vector<double, CacheLineAllocator<double>>;

    void update_batch(const cfloat* vectors, Index count);
    void update_sum(std::vector<cdouble>& entering, const std::vector<cdouble>& leaving);
    bool update_inverse(const std::vector<cdouble>& vectors, double sign, double forgetting);
    bool inverse_is_accurate();
    void refactorise();
    double sum_trace() const;

    Index size_;
    Index stride_;  // size_, rounded up to whole vectors
    double forgetting_;
    Index window_;
    std::vector<cdouble> sum_;  // upper triangle of conj(S)
    Aligned inverse_;
    double loading_ = 0;
    double peak_trace_ = 0;
    std::vector<cfloat> history_;
    Index seen_ = 0;
    Index refactorisations_ = 0;
    bool has_prior_ = false;
};

}  // namespace gr::stcdma
