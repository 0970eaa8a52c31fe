"""What an external may say in a protocol other than OSPF."""

from routerd.core.config import RouterConfig
from routerd.core.settings import SettingError


def check_externals(config: RouterConfig, protocol: str, highest_metric: int) -> None:
    for index, external in enumerate(config.externals):
        if external.forwarding is not None:
            problem = f"{protocol} announces no forwarding address here; remove it, or use OSPF"
            raise SettingError(("externals", index, "forwarding"), problem)
        if external.type != 2:
            problem = "external types are OSPF's; remove it, or use OSPF"
            raise SettingError(("externals", index, "type"), problem)
        if (external.metric or 0) > highest_metric:
            problem = f"this is out of range for {protocol}; use 0 to {highest_metric}"
            raise SettingError(("externals", index, "metric"), problem)
