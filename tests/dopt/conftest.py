import pytest

from routerd.linux.sys.ebpf.programs import why_unavailable
from tests.support import require


@pytest.fixture
def ebpf():
    reason = why_unavailable()
    require(not reason, reason)
