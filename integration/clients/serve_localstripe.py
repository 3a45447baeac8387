"""Serves localstripe on a free loopback port, and prints the address. Its own launcher listens on every interface."""

import socket

from aiohttp import web
from localstripe.resources import Store
from localstripe.server import app

# Every instance would otherwise rewrite the same file in /tmp on each request.
Store.dump_to_disk = lambda _store: None

listener = socket.create_server(("127.0.0.1", 0))
print(f"listening on 127.0.0.1:{listener.getsockname()[1]}")
web.run_app(app, sock=listener, print=None)
