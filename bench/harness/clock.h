/* Time, on a clock that never steps. */
#pragma once

double now_s(void);
void sleep_s(double seconds);
