/* The subcommands of fass-bench. */
#pragma once

#include "bench/harness/bench.h"

/* Each adds its tables to the report. They run in the directory of the workloads. */
void bench_flash(struct bench *bench);
void bench_speed(struct bench *bench);
void bench_fault(struct bench *bench);
void bench_paper(struct bench *bench);
void bench_lifetime(struct bench *bench);
void bench_kernel(struct bench *bench);
void bench_gateway(struct bench *bench);
void bench_capacity(struct bench *bench);
void bench_takeover(struct bench *bench);
