"""jukebox.py FILES: a music player that stays, while a C compiler runs once for each file."""
import gc
import random
import subprocess
import sys
import zlib

HEADERS = "stdio stdlib string pthread signal math unistd netdb sys/socket sys/stat".split()
FUNCTION = """
int count_{0}(const char *text, size_t size) {{
    int total = 0;
    for (size_t i = 0; i < size; i++)
        total += text[i] == {1} ? printf("%zu", i * {2}) : (int)strlen(text + i) % {2};
    return total;
}}"""

gc.disable()
dice = random.Random(1)
library: list[dict] = [
    {"title": "track %x" % dice.getrandbits(64), "seconds": dice.randint(60, 600), "plays": 0}
    for _ in range(12_000)
]
covers = [dice.randbytes(40_000) for _ in range(75)]
played = 0

for _ in range(int(sys.argv[1])):
    source = [f"#include <{header}.h>" for header in HEADERS]
    for i in range(dice.randint(40, 160)):
        source.append(FUNCTION.format(i, dice.randint(1, 99), dice.randint(2, 999)))
    compiler = subprocess.Popen("gcc -O2 -S -x c -o /dev/null -".split(), stdin=subprocess.PIPE)
    assert compiler.stdin
    compiler.stdin.write("\n".join(source).encode())
    compiler.stdin.close()

    dice.choice(library)["plays"] += 1
    played = zlib.crc32(dice.choice(covers), played)
    song = [dice.randbytes(32_768) for _ in range(48)]
    for frame in song:
        played = zlib.crc32(frame, played)
    if compiler.wait():
        sys.exit("the compiler failed")
print(played)
