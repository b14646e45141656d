#include "pi.h"

#include <math.h>
#include <stddef.h>

static double clip(double x, double most) { return fmax(-most, fmin(most, x)); }

void pi_reset(PI *pi) { *pi = (PI){{[V_PU] = 1, [V_SET_PU] = 1, [KP] = 5, [KI] = 100, [Q_MOST_KVAR] = 1.5}}; }

const char *pi_step(PI *pi, double period_s) {
    double *x = pi->value, error = x[V_PU] - x[V_SET_PU];
    if (!(x[V_PU] >= 0 && x[V_PU] < 2)) return "v_pu is not a voltage in per unit.";
    x[INTEGRAL] = clip(x[INTEGRAL] + x[KI] * error * period_s, x[Q_MOST_KVAR]);
    x[Q_KVAR] = clip(x[KP] * error + x[INTEGRAL], x[Q_MOST_KVAR]);
    return NULL;
}
