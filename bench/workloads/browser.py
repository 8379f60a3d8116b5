"""browser.py TABS ACTIONS: a user who opens, revisits, scrolls and closes documents in tabs."""
import gc
import random
import sys
import zlib

TABS, ACTIONS = map(int, sys.argv[1:])

gc.disable()  # Nothing here is cyclic, and a browser does not sweep all its tabs at once.
dice = random.Random(1)
words = ["%x" % dice.getrandbits(dice.randint(8, 36)) for _ in range(2000)]


def load() -> tuple:
    """A document: its nodes, and its pictures, which are already compressed."""
    nodes = [
        {"tag": dice.choice(("p", "a", "div")), "text": " ".join(dice.choices(words, k=8)), "top": 0}
        for _ in range(dice.randint(1200, 2400))
    ]
    return nodes, [dice.randbytes(dice.randint(10_000, 60_000)) for _ in range(6)]


tabs: list = []  # The last was used last.
painted = 0
for _ in range(ACTIONS):
    if len(tabs) < TABS:
        tabs.append(load())
    elif dice.random() < 0.25:
        del tabs[dice.randrange(TABS)]
        continue
    else:
        tabs.append(tabs.pop(-1 - int(dice.expovariate(0.2)) % TABS))
    nodes, pictures = tabs[-1]
    first = dice.randrange(len(nodes) - 600)
    for node in nodes[first : first + 600]:
        node["top"] += len(node["text"])
    for picture in dice.sample(pictures, 3):
        painted = zlib.crc32(picture, painted)
print(painted)
