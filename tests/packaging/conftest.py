import pytest

from testvm.image import build_package
from testvm.machine import boot
from testvm.service import DROP_INS, Service


@pytest.fixture(scope="session")
def deb(tmp_path_factory):
    return build_package("deb", tmp_path_factory.mktemp("deb"))


@pytest.fixture(scope="session")
def rpm(tmp_path_factory):
    return build_package("rpm", tmp_path_factory.mktemp("rpm"))


@pytest.fixture(scope="session")
def vm():
    """One guest for all tests. Each puts back the drives that it changes."""
    with boot() as machine:
        yield machine


@pytest.fixture
def uninstalled(vm):
    vm.run(f"dpkg --purge driveagent; rm -rf {DROP_INS}")
    return Service(vm)


@pytest.fixture
def service(vm, deb):
    """The .deb's service with no history, after its first poll."""
    if vm.attempt("test -e /usr/bin/driveagentd").status:
        vm.install(deb)
    service = Service(vm)
    service.start_afresh()
    return service
