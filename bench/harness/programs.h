/* The standard programs, as shell commands for the directory of the workloads. */
#pragma once

#define PROGRAM_SQLITE "sqlite3 :memory: '.read readings.sql'"
#define PROGRAM_PYTHON "/usr/bin/python3 syntax_trees.py"
#define PROGRAM_GXX "g++ -O1 -S -o - containers.cc"
#define PROGRAM_HOG "hog 24 50000"

#define KERNEL_HEADERS "/usr/include/linux/*.h"
#define PROGRAM_JQ                                                                                 \
	"jq -Rn '[inputs | {line: ., words: split(\" \")}] | group_by(.words[0]) | map(length)' "  \
	"/usr/include/linux/[a-f]*.h"
#define HEADERS_THRICE KERNEL_HEADERS " " KERNEL_HEADERS " " KERNEL_HEADERS
#define PROGRAM_SORT "sort --parallel=1 -S 64M " HEADERS_THRICE " | cksum"
#define PROGRAM_XZ "cat /usr/include/linux/[a-f]*.h | xz -6 -T1 | cksum"

/* No policy is tuned on these. They show whether it carries over. */
#define PROGRAM_PERL "perl word_index.pl " KERNEL_HEADERS
#define PROGRAM_PTX "ptx /usr/include/linux/[a-m]*.h | cksum"
#define PROGRAM_MAWK                                                                               \
	"mawk '{ line[$0]++; for (i = 1; i <= NF; i++) word[$i] = word[$i] \" \" FNR } "           \
	"END { for (w in word) n += length(word[w]); print n }' " KERNEL_HEADERS
