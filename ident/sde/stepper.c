/* From the time of one row to that of the next, in steps chosen by their error.

   y holds the state, the largest size that each entry has had, and the step to try, which is
   negative while the equations are stiff. The state is a vector of ORDER entries; then, if MOMENTS,
   the lower triangle of its covariance by columns; then any more vectors that move as it does. J is
   the slope of the first vector's rate. Matrices are stored by columns. sde/steps.py states the
   three rules, and sde/interpreted.py is this file's twin. */
#define SQUARE (ORDER * ORDER)
#define TRIANGLE (MOMENTS * ORDER * (ORDER + 1) / 2)
#define EACH(i, count) for (i = 0; i < (count); i++)

typedef struct {
    const double *before, *row, *p;
} interval;

/* out = a b, where a is square and b has so many columns. */
static void product(double *restrict out, const double *a, const double *b, int columns)
{
    int i, j, k;
    EACH(j, columns) {
        EACH(i, ORDER) out[i + j * ORDER] = 0;
        EACH(k, ORDER) EACH(i, ORDER) out[i + j * ORDER] += a[i + k * ORDER] * b[k + j * ORDER];
    }
}

static void linearise(double *J, double *room, const double *y, const double *clock, interval in)
{
    static const int places[] = {PLACES};
    int i;
    slope(y, clock, in.before, in.row, in.p, room);
    EACH(i, SQUARE) J[i] = 0;
    EACH(i, (int)(sizeof places / sizeof *places)) J[places[i]] += room[i];
}

/* Replace the rates in f by the change over h, for linear equations whose first rate also rises by
   `ramp` in unit time. work is room for 6 SQUARE + ORDER. */
static void exponential(double *work, const double *J, double h, const double *ramp, double *f)
{
    double *const E = work, *const G = E + SQUARE, *const F = G + SQUARE, *const W = F + SQUARE;
    double *const X = W + SQUARE, *const Y = X + SQUARE, *const r = Y + SQUARE, norm = 0;
    int i, j, k, doublings = 0, spread = 0;
    EACH(i, SQUARE) norm += fabs(J[i]);
    for (; doublings < 200 && h * norm > 1. / 32; doublings++) h /= 2;
    for (j = 0, k = ORDER; MOMENTS && j < ORDER; j++)
        for (i = j; i < ORDER; i++) spread |= (F[i + j * ORDER] = F[j + i * ORDER] = f[k++]) != 0;
    EACH(i, SQUARE) G[i] = i % (ORDER + 1) == 0, W[i] = spread ? F[i] : 0;
    for (k = 7; k > 1; k--) {
        if (k == 2) product(r, G, ramp, 1);
        product(X, J, G, ORDER);
        EACH(i, SQUARE) G[i] = (i % (ORDER + 1) == 0) + h / k * X[i];
        if (!spread) continue;
        product(X, J, W, ORDER);
        EACH(i, SQUARE) W[i] = F[i] + h / k * (X[i] + X[i / ORDER + i % ORDER * ORDER]);
    }
    EACH(i, ORDER) r[i] *= h * h / 2;
    EACH(i, SQUARE) G[i] *= h, W[i] *= h;
    product(E, J, G, ORDER);
    for (; doublings--; h *= 2) {
        product(X, E, r, 1);
        product(Y, G, ramp, 1);
        EACH(i, ORDER) r[i] = 2 * r[i] + X[i] + h * Y[i];
        if (spread) {
            product(Y, E, W, ORDER);
            EACH(i, SQUARE) X[i / ORDER + i % ORDER * ORDER] = W[i] + Y[i];
            product(Y, E, X, ORDER);
            EACH(i, SQUARE) W[i] += X[i] + Y[i];
        }
        product(X, E, G, ORDER);
        product(Y, E, E, ORDER);
        EACH(i, SQUARE) G[i] = 2 * G[i] + X[i], E[i] = 2 * E[i] + Y[i];
    }
    product(X, G, f, 1);
    EACH(k, ORDER) f[k] = X[k] + r[k];
    for (j = 0; MOMENTS && j < ORDER; j++)
        for (i = j; i < ORDER; i++) f[k++] = W[i + j * ORDER];
    for (; k < SIZE; k += ORDER) {
        product(X, G, f + k, 1);
        EACH(i, ORDER) f[k + i] = X[i];
    }
}

/* v = inv(A) v, for so many columns of v, by Gauss's elimination. It spoils A. */
static void solve(double *A, double *v, int columns)
{
    double x;
    int i, j, k, best;
    EACH(k, ORDER) {
        double *const column = A + k * ORDER;
        for (best = i = k; i < ORDER; i++) best = fabs(column[i]) > fabs(column[best]) ? i : best;
        for (j = k; j < ORDER + columns; j++) {
            double *const other = j < ORDER ? A + j * ORDER : v + (j - ORDER) * ORDER;
            x = other[best], other[best] = other[k], other[k] = x;
            if (j > k && x != 0)
                for (x /= column[k], i = k + 1; i < ORDER; i++) other[i] -= column[i] * x;
        }
    }
    for (; columns--; v += ORDER)
        for (k = ORDER; k--;) {
            v[k] /= A[k + k * ORDER];
            EACH(i, k) v[i] -= A[i + k * ORDER] * v[k];
        }
}

/* The exact step of linear equations, over the whole interval. */
static int leap(double *work, double *y, interval in)
{
    double *const f = work, *const ramp = f + SIZE, *const J = ramp + SIZE, clock[2];
    int i, status = 0;
    clock[0] = in.row[0], clock[1] = in.row[0] - in.before[0];
    rate(y, clock, in.before, in.row, in.p, ramp);
    clock[0] = in.before[0];
    rate(y, clock, in.before, in.row, in.p, f);
    EACH(i, ORDER) ramp[i] = (ramp[i] - f[i]) / clock[1];
    linearise(J, J + SQUARE, y, clock, in);
    exponential(J + SQUARE, J, clock[1], ramp, f);
    EACH(i, SIZE) status |= !isfinite(y[i] += f[i]);
    return status;
}

/* v = inv(I - h J) v, with J taken at y and left there. J is followed by room for a SQUARE. */
static void damp(double *J, const double *y, const double *clock, interval in, double *v, int columns)
{
    int i;
    linearise(J, J + SQUARE, y, clock, in);
    EACH(i, SQUARE) J[i + SQUARE] = (i % (ORDER + 1) == 0) - clock[1] * J[i];
    solve(J + SQUARE, v, columns);
}

/* Linearly implicit Euler steps, extrapolated. The mean moves first, and the rest at the new mean.
   The covariance's change X solves X/h = J X + X J' + (its rate), so it is where linear equations
   with the slope J - I/2h settle. */
static void implicit_step(double *work, const double *y, double time, double h, interval in,
                          double *next, double *miss)
{
    static const int counts[] = {COUNTS};
    static const double weights[] = {WEIGHTS}, misses[] = {MISSES}, corners[] = {CORNERS};
    double *const at = work, *const f = at + SIZE, *const v = f + SIZE, *const zero = v + SIZE;
    double *const corner = zero + ORDER, *const J = corner + ORDER, clock[2];
    int i, j, k, moving;
    EACH(i, SIZE) next[i] = miss[i] = 0;
    EACH(i, ORDER) zero[i] = corner[i] = 0;
    EACH(j, (int)(sizeof counts / sizeof *counts)) {
        EACH(i, SIZE) at[i] = y[i];
        for (k = 1; k <= counts[j]; k++) {
            clock[1] = h / counts[j], clock[0] = time + k * clock[1];
            rate(at, clock, in.before, in.row, in.p, f);
            EACH(i, ORDER) v[i] = clock[1] * f[i];
            for (moving = 0; i < SIZE; i++) moving |= f[i] != 0 || at[i] != 0;
            damp(J, at, clock, in, v, 1);
            EACH(i, ORDER) at[i] += v[i];
            if (!moving && k < counts[j]) continue;
            rate(at, clock, in.before, in.row, in.p, f);
            EACH(i, ORDER) v[i] = clock[1] * f[i] - v[i];
            for (; i < SIZE - TRIANGLE; i++) v[i] = clock[1] * f[i + TRIANGLE];
            damp(J, at, clock, in, v, (SIZE - TRIANGLE) / ORDER);
            EACH(i, ORDER) corner[i] += k < counts[j] ? 0 : corners[j] * v[i];
            for (; i < SIZE - TRIANGLE; i++) at[i + TRIANGLE] += v[i];
            if (!moving) continue;
            EACH(i, ORDER) J[i + i * ORDER] -= 0.5 / clock[1];
            exponential(J + SQUARE, J, SETTLED * clock[1], zero, f);
            EACH(i, TRIANGLE) at[ORDER + i] += f[ORDER + i];
        }
        EACH(i, SIZE) next[i] += weights[j] * (at[i] - y[i]), miss[i] += misses[j] * (at[i] - y[i]);
    }
    EACH(i, SIZE) next[i] += y[i];
    EACH(i, ORDER) miss[i] = fabs(miss[i]) + fabs(corner[i]);
}

/* The result is 0, or 1 if the state stops being finite, or 2 if MOST_STEPS are not enough. work is
   room for WORK. With a trail, every step is implicit: it holds a tolerance, its own length and
   the count of steps so far, and then gets the time at which each ends. */
static int advance_in(double *restrict work, double *y, const double *before, const double *row,
                      const double *p, double *trail)
{
    const double span = row[0] - before[0], tolerance = trail ? trail[0] : TOLERANCE;
    double *const peak = y + SIZE, *const step = peak + SIZE;
    double *const next = work, *const miss = next + SIZE, *const scale = miss + SIZE;
    double (*const k)[SIZE] = (double (*)[SIZE])(scale + SIZE + 1);
    double clock[2], done = 0, h = fabs(*step), fastest = 0;
    int refused = 0, fresh = 1, stiff = *step < 0, limited = 0, i;
    long count;
    interval in;
    in.before = before, in.row = row, in.p = p;
    if (!(span > 0)) return 0;
    if (stiff || (LINEAR && ORDER > SMALL)) {
        clock[0] = before[0], clock[1] = span;
        gauge(y, y, peak, clock, before, row, p, scale);
        fastest = scale[SIZE];
    }
    if (LINEAR && !trail && (ORDER <= SMALL || span * fastest > ORDER)) return leap(work, y, in);
    if (!(h > 0)) h = span;
#define STAGE(s, node, sum) \
    EACH(i, SIZE) next[i] = y[i] + h * (sum); \
    clock[0] = before[0] + (done + node * h); \
    rate(next, clock, before, row, p, k[s])
    for (count = 0; done < span; count++) {
        const double pieces = ceil((span - done) / h - 1e-9), wanted = h;
        double error = 0, shortest, power = -0.2;
        int implicit;
        if (count >= MOST_STEPS) return 2;
        clock[1] = h = (span - done) / (pieces > 1 ? pieces : 1);
        implicit = trail || (stiff && h * fastest > 3);
        if (implicit) {
            implicit_step(scale + SIZE + 1, y, before[0] + done, h, in, next, miss);
            clock[1] = -h, power = -0.25;
        } else {
            clock[0] = before[0] + done;
            if (fresh) rate(y, clock, before, row, p, k[0]);
            STAGES
            EACH(i, SIZE) miss[i] = h * MISS;
        }
        clock[0] = before[0] + done;
        EACH(i, SIZE) peak[i] = fabs(y[i]) > peak[i] ? fabs(y[i]) : peak[i];
        gauge(y, next, peak, clock, before, row, p, scale);
        fastest = scale[SIZE];
        EACH(i, SIZE) {
            const double ratio = fabs(miss[i]) / (tolerance * scale[i] + 1e-290);
            if (!(ratio <= error)) error = ratio < 1e300 ? ratio : HUGE_VAL;
        }
        /* No step is short enough for a switch that chatters. Once many have been tried, accept
           one that is short beside both the interval and the fastest smooth motion. */
        shortest = span * fastest > 1e8 ? 1e-14 * span : 1e-10 * span;
        if (refused >= 40 || count >= 1000)
            shortest = fmax(shortest, span / fmax(1e4, 100 * span * fastest));
        fresh = implicit;
        if (error <= 1 || (h <= 1.001 * shortest && error < HUGE_VAL)) {
            confine(next, p, y);
            EACH(i, SIZE) fresh |= y[i] != next[i];
            if (!fresh) EACH(i, SIZE) k[0][i] = k[6][i];
            done = pieces > 1 ? done + h : span;
            if (trail && pieces > 1) {
                if (trail[2] + 3 >= trail[1]) return 2;
                trail[3 + (long)trail[2]++] = before[0] + done;
            }
            limited += !implicit && h * fastest > 1;
            h = error < 2e-4 ? fmax(5 * h, wanted) : 0.9 * h * pow(error, power);
        } else {
            refused++;
            h *= fmax(0.2, 0.9 * pow(error, power));
        }
        /* Explicit steps that stay as long as the fastest time scale are held back by stability. */
        if (limited >= 15 && (span - done) * fastest > WORTH) stiff = 1, limited = 0, h *= 20;
        if (implicit && h * fastest < 3) stiff = 0;
        if (error < HUGE_VAL) h = fmax(h, shortest);
        if (h < 1e-15 * span) return 1;
    }
#undef STAGE
    *step = stiff ? -h : h;
    return 0;
}

/* The same, with its working values on the stack. */
static int advance(double *y, const double *before, const double *row, const double *p)
{
    double work[WORK];
    return advance_in(work, y, before, row, p, 0);
}
