/* The controller behind the co-simulation interface. Compile with -DFMI=2 or -DFMI=3. */

#include <stdlib.h>
#include <string.h>

#include "pi.h"

#if FMI == 2
#include "fmi2Functions.h"
#define F(name) fmi2##name
#define STATE(verb, rest) fmi2##verb##FMUstate##rest
typedef fmi2CallbackLogger Logger;
#else
#include "fmi3Functions.h"
#define F(name) fmi3##name
#define STATE(verb, rest) fmi3##verb##FMUState##rest
typedef fmi3LogMessageCallback Logger;
#endif

typedef struct {
    PI pi;
    Logger log;
    void *environment;
} Instance;

static void *create(Logger log, void *environment) {
    Instance *instance = malloc(sizeof *instance);
    if (instance) {
        *instance = (Instance){.log = log, .environment = environment};
        pi_reset(&instance->pi);
    }
    return instance;
}

static F(Status) fail(Instance *instance, const char *why) {
#if FMI == 2
    instance->log(instance->environment, "pi", fmi2Error, "logStatusError", "%s", why);
#else
    if (instance->log) instance->log(instance->environment, fmi3Error, "logStatusError", why);
#endif
    return F(Error);
}

static F(Status) get(Instance *instance, const F(ValueReference) places[], size_t count, double values[]) {
    for (size_t k = 0; k < count; k++) {
        if (places[k] >= COUNT) return fail(instance, "There is no such variable.");
        values[k] = instance->pi.value[places[k]];
    }
    return F(OK);
}

static F(Status) set(Instance *instance, const F(ValueReference) places[], size_t count, const double values[]) {
    for (size_t k = 0; k < count; k++) {
        if (places[k] >= COUNT) return fail(instance, "There is no such variable.");
        instance->pi.value[places[k]] = values[k];
    }
    return F(OK);
}

static F(Status) step(Instance *instance, double period_s) {
    const char *why = pi_step(&instance->pi, period_s);
    return why ? fail(instance, why) : F(OK);
}

static F(Status) keep(const void *pi, void **state) {
    if (!*state && !(*state = malloc(sizeof(PI)))) return F(Error);
    memcpy(*state, pi, sizeof(PI));
    return F(OK);
}

/* What both versions have in common. */

const char *F(GetVersion)(void) { return F(Version); }
void F(FreeInstance)(void *c) { free(c); }
F(Status) F(ExitInitializationMode)(void *c) { return F(OK); }
F(Status) F(Terminate)(void *c) { return F(OK); }
F(Status) F(Reset)(void *c) { return pi_reset(&((Instance *)c)->pi), F(OK); }

F(Status) STATE(Get, )(void *c, void **state) { return keep(&((Instance *)c)->pi, state); }
F(Status) STATE(Set, )(void *c, void *state) { return ((Instance *)c)->pi = *(PI *)state, F(OK); }
F(Status) STATE(Free, )(void *c, void **state) { return free(*state), *state = NULL, F(OK); }
F(Status) STATE(Serialized, Size)(void *c, void *state, size_t *size) { return *size = sizeof(PI), F(OK); }

F(Status) STATE(Serialize, )(void *c, void *state, F(Byte) bytes[], size_t size) {
    return size == sizeof(PI) ? memcpy(bytes, state, size), F(OK) : fail(c, "The state has another size.");
}

#if FMI == 2

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

void *fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                      const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logging) {
    return type == fmi2CoSimulation ? create(functions->logger, functions->componentEnvironment) : NULL;
}

fmi2Status fmi2SetupExperiment(void *c, fmi2Boolean has_tolerance, double tolerance, double start_s,
                               fmi2Boolean has_stop, double stop_s) {
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(void *c) { return fmi2OK; }

fmi2Status fmi2GetReal(void *c, const fmi2ValueReference places[], size_t count, double values[]) {
    return get(c, places, count, values);
}

fmi2Status fmi2SetReal(void *c, const fmi2ValueReference places[], size_t count, const double values[]) {
    return set(c, places, count, values);
}

fmi2Status fmi2DoStep(void *c, double t, double period_s, fmi2Boolean for_good) { return step(c, period_s); }

fmi2Status fmi2DeSerializeFMUstate(void *c, const fmi2Byte bytes[], size_t size, void **state) {
    return size == sizeof(PI) ? keep(bytes, state) : fail(c, "The state has another size.");
}

#else

void *fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, bool visible,
                                  bool logging, bool event_mode, bool early_return,
                                  const fmi3ValueReference intermediate[], size_t count, void *environment,
                                  Logger log, fmi3IntermediateUpdateCallback update) {
    return create(log, environment);
}

fmi3Status fmi3EnterInitializationMode(void *c, bool has_tolerance, double tolerance, double start_s,
                                       bool has_stop, double stop_s) {
    return fmi3OK;
}

fmi3Status fmi3GetFloat64(void *c, const fmi3ValueReference places[], size_t count, double values[], size_t n) {
    return get(c, places, count, values);
}

fmi3Status fmi3SetFloat64(void *c, const fmi3ValueReference places[], size_t count, const double values[],
                          size_t n) {
    return set(c, places, count, values);
}

fmi3Status fmi3DoStep(void *c, double t, double period_s, bool for_good, bool *event, bool *end, bool *early,
                      double *reached_s) {
    *event = *end = *early = false;
    *reached_s = ((Instance *)c)->pi.value[TIME] = t + period_s;
    return step(c, period_s);
}

fmi3Status fmi3DeserializeFMUState(void *c, const fmi3Byte bytes[], size_t size, void **state) {
    return size == sizeof(PI) ? keep(bytes, state) : fail(c, "The state has another size.");
}

#endif
