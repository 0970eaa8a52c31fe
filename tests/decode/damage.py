def mutate(rng, data):
    """A few bytes overwritten, inserted or removed, or the end cut off."""
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, kind = rng.randrange(len(data) + 1), rng.random()
        if kind < 0.75:
            data[at : at + 1] = [rng.choice([0, 1, 16, 255, rng.randrange(256)])]
        elif kind < 0.85:
            del data[at:]
        else:
            data[at : at + rng.choice([0, 4, 20])] = rng.randbytes(rng.choice([0, 4, 20]))
    return bytes(data)
