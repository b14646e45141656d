/* A PI controller that holds a voltage with reactive power. It knows nothing of FMI. */

/* The places of its numbers, which are also their value references in the FMU. */
enum { V_PU, Q_KVAR, V_SET_PU, KP, KI, Q_MOST_KVAR, INTEGRAL, TIME, COUNT };

typedef struct {
    double value[COUNT];
} PI;

void pi_reset(PI *pi);

/* Returns NULL, or the reason why it cannot go on. */
const char *pi_step(PI *pi, double period_s);
