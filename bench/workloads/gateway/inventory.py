"""The gateway's Python service. GET /devices/NUMBER counts a visit and describes that device."""

import json
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, HTTPServer

DEVICES = 15000  # as in data.go


@dataclass
class Device:
    name: str
    address: str
    traffic: list[int] = field(default_factory=list)
    visits: int = 0


def scatter(number: int) -> int:
    value = (number + 1) * 2654435761 % 2**32
    return (value ^ value >> 15) * 2246822519 % 2**32 >> 8


def make_device(number: int) -> Device:
    value = scatter(number)
    address = f"10.0.{number // 250}.{number % 250}"
    return Device(f"device-{value:06x}", address, [value // hour for hour in range(1, 9)])


inventory = {str(number): make_device(number) for number in range(DEVICES)}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        device = inventory[self.path.removeprefix("/devices/")]
        device.visits += 1
        body = json.dumps(vars(device), separators=(",", ":")).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


HTTPServer(("127.0.0.1", 8002), Handler).serve_forever()
