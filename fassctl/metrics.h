/* The daemon's figures in Prometheus's text format. */
#pragma once

#include <jansson.h>

/* `programs` is the array of a ps report. */
void metrics_print(const json_t *stats, const json_t *programs);
