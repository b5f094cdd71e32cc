"""The container's health check: prints what `/health` says, and exits with 1 unless that is healthy."""

import os
import sys
from http.client import HTTPConnection

connection = HTTPConnection("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else 8000, timeout=15)
try:
    connection.request(
        "GET", "/health", headers={"Authorization": f"Bearer {os.getenv('EPF_SERVER_TOKEN', '').strip()}"}
    )
    reply = connection.getresponse()
    print(reply.read().decode())
except OSError as error:
    sys.exit(f"The server does not answer: {error}")
sys.exit(reply.status != 200)
