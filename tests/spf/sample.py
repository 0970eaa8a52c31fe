"""RFC 2328's Figure 6 and Tables 12 to 14 as data. A router is its number."""

LANS = {
    "N3": (1, {1: 1, 2: 1, 3: 1, 4: 1}),
    "N6": (2, {7: 1, 8: 1, 10: 1}),
    "N8": (2, {10: 3, 11: 2}),
    "N9": (3, {9: 1, 11: 1, 12: 1}),
}
LINES = [{3: 8, 6: 6}, {4: 8, 5: 8}, {5: 7, 6: 6}, {5: 6, 7: 6}, {6: 7, 10: 5}]
STUBS = {  # router, area, cost
    "N1": (1, 1, 3),
    "N2": (2, 1, 3),
    "N4": (3, 1, 2),
    "N7": (8, 2, 4),
    "N10": (12, 3, 2),
    "N11": (9, 3, 3),
    "H1": (12, 3, 10),
    "Ia": (10, 0, 5),
    "Ib": (6, 0, 7),
}
EXTERNALS = [(5, "N12", 8), (5, "N13", 8), (5, "N14", 8), (7, "N12", 2), (7, "N15", 9)]


def _read(text):
    """{(destination, area): (type, cost, next hops, advertising routers)}. Where the RFC marks the next hop
    to an adjacent router with *, these name that router."""
    rows = [line.split() for line in text.strip().splitlines()]
    return {
        (name, area): (kind, int(cost), *([int(n) for n in each.split(",") if n != "*"] for each in routers))
        for name, area, kind, cost, *routers in rows
    }


def table(routes, routers, names, router_at):
    """`show routes` and `show routers` in the same form. A prefix named None is left out."""

    def last(dotted):
        return int(dotted.split(".")[-1])

    # Loopbacks, and OSPFv3's routes to the ends of virtual links, are not in the RFC's tables.
    named = [(names[row["prefix"]], row) for row in routes if not row["prefix"].endswith(("/32", "/128"))]
    return {
        (name, str(last(row["area"])) if row["area"] else "*"): (
            row["type"],
            row["metric"],
            sorted(map(router_at, row["next_hops"])),
            [last(router) for router in row["advertised_by"]],
        )
        for name, row in named + [(f"RT{last(row['router'])}", row) for row in routers]
        if name
    }


TABLE_12 = _read("""
    N1   0  intra-area  10  3   *
    N2   0  intra-area  10  3   *
    N3   0  intra-area  7   3   *
    N4   0  intra-area  8   3   *
    Ib   0  intra-area  7   *   *
    Ia   0  intra-area  12  10  *
    N6   0  intra-area  8   10  *
    N7   0  intra-area  12  10  *
    N8   0  intra-area  10  10  *
    N9   0  intra-area  11  10  *
    N10  0  intra-area  13  10  *
    N11  0  intra-area  14  10  *
    H1   0  intra-area  21  10  *
    RT5  0  intra-area  6   5   *
    RT7  0  intra-area  8   10  *
    N12  *  external-1  10  10  7
    N13  *  external-1  14  5   5
    N14  *  external-1  14  5   5
    N15  *  external-1  17  10  7
""")
TABLE_13 = _read("""
    N1         1  intra-area  4   1  *
    N2         1  intra-area  4   2  *
    N3         1  intra-area  1   *  *
    N4         1  intra-area  3   3  *
    RT3        1  intra-area  1   3  *
    Ib         0  intra-area  22  5  *
    Ia         0  intra-area  27  5  *
    RT3        0  intra-area  21  5  *
    RT5        0  intra-area  8   5  *
    RT7        0  intra-area  14  5  *
    RT10       0  intra-area  22  5  *
    RT11       0  intra-area  25  5  *
    N6         0  inter-area  15  5  7
    N7         0  inter-area  19  5  7
    N8         0  inter-area  18  5  7
    N9-N11,H1  0  inter-area  36  5  11
    N12        *  external-1  16  5  5,7
    N13        *  external-1  16  5  5
    N14        *  external-1  16  5  5
    N15        *  external-1  23  5  7
""")
TABLE_14 = _read("""
    Ib         0  intra-area  16  3  *
    Ia         0  intra-area  21  3  *
    RT3        0  intra-area  1   3  *
    RT10       0  intra-area  16  3  *
    RT11       0  intra-area  19  3  *
    N9-N11,H1  0  inter-area  30  3  11
""")
