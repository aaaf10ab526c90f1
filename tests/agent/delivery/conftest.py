import pytest

from tests.agent.delivery.mail_server import MailServer


@pytest.fixture
def serve(request):
    def start(**options):
        server = MailServer(**options)
        server.controller.start()
        request.addfinalizer(server.controller.stop)
        return server

    return start
