// Hand-written rivals: GM(1,1), and a Monte Carlo study of IMDE1. Neither has checks, gaps or statuses.
// nvcc builds them for a GPU, and a C++ compiler builds the same arithmetic for a CPU. The pointers are the device's.

#include <cmath>
#include <cstdint>
#include <cstring>

#ifdef __CUDACC__
#define INLINE __device__ __forceinline__
#else
#define INLINE inline
#endif

constexpr int N = 12, HORIZON = 6;
constexpr int SCORES = 4 + HORIZON;  // A, eta, the mean error inside and outside the sample, and that of each step

struct Line {
    double a, eta;
};

// Regresses x on its integral by the trapezoid rule.
INLINE Line matched(const double* x) {
    double w = 0, sw = 0, sx = 0, sww = 0, swx = 0;
#pragma unroll
    for (int k = 1; k < N; k++) {
        w += 0.5 * (x[k - 1] + x[k]);
        sw += w, sx += x[k], sww += w * w, swx += w * x[k];
    }
    double a = ((N - 1) * swx - sw * sx) / ((N - 1) * sww - sw * sw);
    return {a, (sx - a * sw) * (1.0 / (N - 1))};
}

// GM(1,1) has the same a, and its values are means over a step.
INLINE void forecast(const double* x, double* out) {
    Line line = matched(x);
    double rise = expm1(line.a), mean = fabs(line.a) > 1e-100 ? rise / line.a : 1;
    double value = (line.eta + 0.5 * line.a * x[0]) * mean * exp(line.a * (N - 2));
#pragma unroll
    for (int k = 0; k < HORIZON; k++) out[k] = value *= 1 + rise;
}

struct Words {
    uint32_t high, low;
};

// Threefry-2x32, which is JAX's generator, so that a study here has the library's own draws.
INLINE Words threefry(Words key, uint32_t counter) {
    const uint32_t keys[3] = {key.high, key.low, key.high ^ key.low ^ 0x1BD11BDAu};
    const int turns[8] = {13, 15, 26, 6, 17, 29, 16, 24};
    uint32_t a = keys[0], b = counter + keys[1];
#pragma unroll
    for (int round = 0; round < 20; round++) {
        a += b;
        b = (b << turns[round % 8] | b >> (32 - turns[round % 8])) ^ a;
        if (round % 4 == 3) a += keys[(round / 4 + 1) % 3], b += keys[(round / 4 + 2) % 3] + round / 4 + 1;
    }
    return {a, b};
}

#ifndef __CUDACC__
// The C library has none. Newton's method from zero cannot overshoot, since erf is concave towards the root.
inline double erfinv(double y) {
    double x = 0, step = 1;
    for (int i = 0; i < 60 && step > 1e-15; i++) x += step = (erfc(x) - (1 - fabs(y))) * exp(x * x) * sqrt(M_PI) / 2;
    return copysign(x, y);
}
#endif

INLINE double normal(Words bits) {
    uint64_t pattern = (uint64_t(bits.high) << 32 | bits.low) >> 12 | 0x3FF0000000000000u;
    double one_to_two;
    memcpy(&one_to_two, &pattern, sizeof pattern);
    return M_SQRT2 * erfinv(2 * (one_to_two - 1) - (1 - 0x1p-53));
}

// Adds one replication's scores and their squares to the sums. The truth holds the path, and then 100 over the path.
INLINE void replicate(uint32_t index, const double* truth, double noise, double* sums) {
    Words key = threefry({0, 0}, index);
    double x[N], scores[SCORES] = {};
#pragma unroll
    for (int k = 0; k < N; k++) x[k] = truth[k] + noise * normal(threefry(key, k));
    Line line = matched(x);
    double value = line.eta, ratio = exp(line.a);
    scores[0] = line.a, scores[1] = line.eta;
#pragma unroll
    for (int k = 0; k < N + HORIZON; k++, value *= ratio) {
        double error = fabs(value - truth[k]) * truth[N + HORIZON + k];
        if (k < N) scores[2] += error * (1.0 / N);
        else scores[3] += error * (1.0 / HORIZON), scores[4 + k - N] = error;
    }
#pragma unroll
    for (int k = 0; k < SCORES; k++) sums[k] += scores[k], sums[SCORES + k] += scores[k] * scores[k];
}

#ifdef __CUDACC__

constexpr int THREADS = 128, STUDY_BLOCKS = 4096;

// A block passes its series through shared memory, so that neighbouring threads read and write neighbouring numbers.
// Rows there have an odd length, which keeps them in different banks.
__global__ void gm11_kernel(const double* __restrict__ x, double* __restrict__ out, int64_t count) {
    __shared__ double in[THREADS][N + 1], ahead[THREADS][HORIZON + 1];
    int64_t first = int64_t(blockIdx.x) * THREADS;
    int rows = count - first < THREADS ? count - first : THREADS;
#pragma unroll
    for (int k = 0; k < N; k++)
        if (int i = k * THREADS + threadIdx.x; i < rows * N) in[i / N][i % N] = x[first * N + i];
    __syncthreads();
    if (threadIdx.x < rows) forecast(in[threadIdx.x], ahead[threadIdx.x]);
    __syncthreads();
#pragma unroll
    for (int k = 0; k < HORIZON; k++)
        if (int i = k * THREADS + threadIdx.x; i < rows * HORIZON)
            out[first * HORIZON + i] = ahead[i / HORIZON][i % HORIZON];
}

__global__ void study_kernel(const double* __restrict__ truth, double* totals, int64_t count, double noise) {
    double sums[2 * SCORES] = {};
    for (int64_t i = blockIdx.x * THREADS + threadIdx.x; i < count; i += STUDY_BLOCKS * THREADS)
        replicate(i, truth, noise, sums);
#pragma unroll
    for (int k = 0; k < 2 * SCORES; k++) {
        for (int lanes = 16; lanes; lanes /= 2) sums[k] += __shfl_down_sync(~0u, sums[k], lanes);
        if (threadIdx.x % 32 == 0) atomicAdd(totals + k, sums[k]);
    }
}

static int finished() {
    cudaError_t error = cudaGetLastError();
    return error ? error : cudaDeviceSynchronize();
}

extern "C" int gm11(const double* x, double* out, int64_t count) {
    gm11_kernel<<<(count + THREADS - 1) / THREADS, THREADS>>>(x, out, count);
    return finished();
}

extern "C" int study(const double* truth, double* totals, int64_t count, double noise) {
    cudaMemsetAsync(totals, 0, 2 * SCORES * sizeof(double));
    study_kernel<<<STUDY_BLOCKS, THREADS>>>(truth, totals, count, noise);
    return finished();
}

#else

extern "C" int gm11(const double* x, double* out, int64_t count) {
    for (int64_t i = 0; i < count; i++) forecast(x + i * N, out + i * HORIZON);
    return 0;
}

extern "C" int study(const double* truth, double* totals, int64_t count, double noise) {
    memset(totals, 0, 2 * SCORES * sizeof(double));
    for (int64_t i = 0; i < count; i++) replicate(i, truth, noise, totals);
    return 0;
}

#endif
