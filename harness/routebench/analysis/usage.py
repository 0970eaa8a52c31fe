"""What the routers spent and said. None of it judges forwarding."""

from collections import Counter

from routebench.record.reader import Record


class Usage:
    def __init__(self, header: Record) -> None:
        last_start = max(header["starts"].values())
        ends = (end for link in header["links"] for end in link["ends"].items())
        self._last_ends = {
            end for end in ends if header["starts"].get(end[0]) == last_start
        }  # router, interface
        self._samples: dict[str, Record] = {}
        self._cpu_s: dict[str, float] = {}
        self._memory_sum, self._memory_readings = 0.0, 0
        self._first_adjacency: dict[tuple[str, str], float] = {}
        self._reporting: set[str] = set()
        self._routers = len(header["routers"])
        self._adjacency_losses = 0
        self._spf_runs: Counter[str] = Counter()
        self.mismatches: dict[str, None] = {}

    def sample(self, record: Record) -> None:
        self._samples[record["router"]] = record
        if record.get("cpu_s") is not None:
            self._cpu_s[record["router"]] = record["cpu_s"]
        if record.get("memory_mb"):
            self._memory_sum += record["memory_mb"]
            self._memory_readings += 1

    def note(self, record: Record) -> None:
        router, name, fields = record["router"], record["name"], record["fields"]
        if name in ("neighbor_up", "computed"):
            self._reporting.add(router)
        if name == "neighbor_up" and (end := (router, fields.get("interface"))) in self._last_ends:
            self._first_adjacency.setdefault(end, record["t"])
        self._adjacency_losses += name == "neighbor_down"
        if name == "spf":
            self._spf_runs[router] += 1
        if name == "mismatch":
            text = f"{fields['what']} mismatch at {router} {fields.get('interface') or ''}".rstrip()
            if fields.get("ours") is not None or fields.get("theirs") is not None:
                text += f": ours {fields.get('ours')}, theirs {fields.get('theirs')}"
            self.mismatches[text] = None

    def sampled_total(self, field: str) -> int | None:
        return sum(sample[field] for sample in self._samples.values()) if self._samples else None

    @property
    def cpu_s(self) -> float | None:
        return sum(self._cpu_s.values()) if self._cpu_s else None

    @property
    def memory_mb(self) -> float | None:
        return self._memory_sum / self._memory_readings if self._memory_readings else None

    def adjacency_s(self, last_start: float | None) -> float | None:
        if last_start is None or not len(self._first_adjacency) == len(self._last_ends) > 0:
            return None
        return max(max(self._first_adjacency.values()) - last_start, 0)

    @property
    def adjacency_losses(self) -> int | None:
        """Empty unless every router reports: a sum over some of them would mislead."""
        return self._adjacency_losses if len(self._reporting) == self._routers else None

    @property
    def spf_runs(self) -> int | None:
        return self._spf_runs.total() if len(self._spf_runs) == self._routers else None
