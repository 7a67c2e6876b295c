/* The loops over codes. _compiled.c includes this once for each CODE, of 16 and of 32 bits. */

static void NAME(count)(const CODE *codes, size_t start, size_t stop, int32_t lowest,
                        uint32_t *dense, uint32_t n_bins)
{
#pragma GCC unroll 4
    for (size_t i = start; i < stop; i++) {
        uint32_t bin = (uint32_t)codes[i] - (uint32_t)lowest;
        if (bin < n_bins)
            dense[bin]++;
    }
}

static void NAME(score)(const CODE *codes, size_t n, const int32_t *table, uint64_t n_scores,
                        int64_t origin, const int64_t *cuts, size_t n_cuts, int64_t *sums)
{
    for (size_t part = 0; part + 1 < n_cuts; part++) {
        int64_t total = 0, count = 0;
        for (uint64_t i = cuts[part]; i < MIN((uint64_t)cuts[part + 1], n); i++) {
            uint64_t place = MIN((uint64_t)(codes[i] - origin), n_scores - 1);
            int64_t score = table[place] * (i + 1 == n || codes[i + 1] != codes[i]);
            total += score;
            count += score != 0;
        }
        sums[part] = total;
        sums[n_cuts - 1 + part] = count;
    }
}

/* The activity of a window of any length and amplitude. */
static int64_t NAME(wide_activity)(const CODE *x, size_t window, size_t lag)
{
    int64_t sum = 0;
    for (size_t i = 0; i < window; i++)
        sum += llabs(3 * ((int64_t)x[i + lag] - x[i + 2 * lag]) + x[i + 3 * lag] - x[i]);
    return sum;
}

static inline void NAME(extremes)(const CODE *x, size_t n, CODE *lowest, CODE *highest)
{
    CODE low = x[0], high = x[0];
    for (size_t i = 0; i < n; i++) {
        CODE code = x[i];
        low = code < low ? code : low;
        high = code > high ? code : high;
    }
    *lowest = low;
    *highest = high;
}

VECTORISED static void NAME(frames)(const CODE *codes, Frames f, CODE *extremes)
{
    size_t size = f.windows * f.window, lag = f.lag, per_chunk = MAX(CHUNK / size, 1);
    size_t padded = (f.window + LANES - 1) / LANES * LANES;
    uint32_t third[CHUNK + LANES] = {0}, mask[CHUNK + LANES];
    for (size_t i = 0; i < MIN(padded, CHUNK + LANES); i++)
        mask[i] = i < f.window ? UINT32_MAX : 0;

    for (size_t first = 0; first < f.count; first += per_chunk) {
        size_t n = MIN(per_chunk, f.count - first);
        const CODE *x = codes + first * size;
        int64_t bottom = x[0], top = x[0];
        for (size_t frame = 0; frame < n; frame++) {
            CODE low, high;
            NAME(extremes)(x + frame * size, size, &low, &high);
            extremes[first + frame] = low;
            extremes[f.count + first + frame] = high;
            bottom = MIN(bottom, low);
            top = MAX(top, high);
        }
        for (size_t i = n * size; i < n * size + 3 * lag; i++) {
            bottom = MIN(bottom, x[i]);
            top = MAX(top, x[i]);
        }

        /* A third difference is at most four times the range, so nearly always 32 bits do. */
        int narrow = size <= CHUNK && 4 * (top - bottom) * (int64_t)f.window <= INT32_MAX;
        for (size_t i = 0; narrow && i < n * size; i++) {
            uint32_t inner = (uint32_t)x[i + lag] - (uint32_t)x[i + 2 * lag];
            third[i] = abs((int32_t)(3 * inner + (uint32_t)x[i + 3 * lag] - (uint32_t)x[i]));
        }
        for (size_t frame = 0; frame < n; frame++) {
            int64_t least = INT64_MAX, most = 0;
            for (size_t at = frame * size; at < (frame + 1) * size; at += f.window) {
                int64_t sum = narrow ? masked_sum(third + at, mask, padded)
                                     : NAME(wide_activity)(x + at, f.window, lag);
                least = MIN(least, sum);
                most = MAX(most, sum);
            }
            f.quietest[first + frame] = (float)least;
            f.loudest[first + frame] = (float)most;
        }
    }
}

VECTORISED static void NAME(quantize)(const double *values, size_t n, double origin, double scale,
                                      double limit, CODE *codes)
{
    for (size_t i = 0; i < n; i++) {
        double position = (values[i] - origin) * scale;
        position = position > -limit ? position : -limit;
        position = position < limit ? position : limit;
        position = position + ROUNDER - ROUNDER;
        if (sizeof(CODE) == 4)
            position = fabs(values[i]) < HUGE_VAL ? position : INT32_MIN;
        codes[i] = (CODE)(int32_t)position;
    }
}

VECTORISED static int64_t NAME(count_unlike)(const double *values, const CODE *codes, size_t n,
                                             double step, double origin, double allowed)
{
    int64_t off = 0;
    for (size_t i = 0; i < n; i++)
        off += !(fabs(codes[i] * step + origin - values[i]) <= allowed);
    return off;
}
