/* The library's lines on the program's standard error. */
#pragma once

/* Writes "fass: PROGRAM `what`: `cause`". It allocates nothing, and keeps errno. */
void notice(const char *what, const char *cause);
