/* The standard programs, as shell commands for the directory of the workloads. */
#pragma once

#define PROGRAM_SQLITE "sqlite3 :memory: '.read readings.sql'"
#define PROGRAM_PYTHON "/usr/bin/python3 syntax_trees.py"
#define PROGRAM_GXX "g++ -O1 -S -o - containers.cc"
#define PROGRAM_HOG "hog 24 50000"
