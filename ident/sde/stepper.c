/* Dormand and Prince's 5(4) pair, from the time of one row to that of the next.

   It needs SIZE, TOLERANCE, MOST_STEPS, STAGES, MISS and the functions rate, gauge and confine. y holds the
   state, the largest size that each entry has had, and the step to try. The result is 0, or 1 if
   the state stops being finite, or 2 if MOST_STEPS are not enough. work is room for 9 SIZE + 1. */
static int advance_in(double *restrict work, double *y, const double *before, const double *row,
                      const double *p)
{
    const double span = row[0] - before[0];
    double *const peak = y + SIZE, *const step = peak + SIZE;
    double (*const k)[SIZE] = (double (*)[SIZE])work;
    double *const next = work + 7 * SIZE, *const scale = next + SIZE;
    double clock[2], done = 0, h = *step;
    int refused = 0, fresh = 1, i;
    long count;
    if (!(h > 0)) h = span;
#define STAGE(s, node, sum) \
    for (i = 0; i < SIZE; i++) next[i] = y[i] + h * (sum); \
    clock[0] = before[0] + (done + node * h); \
    rate(next, clock, before, row, p, k[s])
    for (count = 0; done < span; count++) {
        const double pieces = ceil((span - done) / h - 1e-9), wanted = h;
        double error = 0, shortest;
        if (count >= MOST_STEPS) return 2;
        h = (span - done) / (pieces > 1 ? pieces : 1);
        clock[1] = h;
        if (fresh) {
            clock[0] = before[0] + done;
            rate(y, clock, before, row, p, k[0]);
        }
        STAGES
        clock[0] = before[0] + done;
        for (i = 0; i < SIZE; i++) peak[i] = fabs(y[i]) > peak[i] ? fabs(y[i]) : peak[i];
        gauge(y, next, peak, clock, before, row, p, scale);
        for (i = 0; i < SIZE; i++) {
            const double ratio = fabs(h * MISS) / (TOLERANCE * scale[i] + 1e-290);
            if (!(ratio <= error)) error = ratio < 1e300 ? ratio : HUGE_VAL;
        }
        /* No step is short enough for a switch that chatters. Once many have been tried, accept
           one that is short beside both the interval and the fastest smooth motion. */
        shortest = refused < 40 && count < 1000 ? 0 : span / fmax(1e4, 100 * span * scale[SIZE]);
        shortest = shortest > 1e-10 * span ? shortest : 1e-10 * span;
        fresh = 0;
        if (error <= 1 || (h <= 1.001 * shortest && error < HUGE_VAL)) {
            confine(next, p, y);
            for (i = 0; i < SIZE; i++) {
                fresh |= y[i] != next[i];
                k[0][i] = k[6][i];
            }
            done = pieces > 1 ? done + h : span;
            h = error < 2e-4 ? fmax(5 * h, wanted) : 0.9 * h * pow(error, -0.2);
        } else {
            refused++;
            h *= fmax(0.2, 0.9 * pow(error, -0.2));
        }
        if (error < HUGE_VAL) h = fmax(h, shortest);
        if (h < 1e-15 * span) return 1;
    }
#undef STAGE
    *step = h;
    return 0;
}

/* The same, with its working values on the stack. */
static int advance(double *y, const double *before, const double *row, const double *p)
{
    double work[9 * SIZE + 1];
    return advance_in(work, y, before, row, p);
}
