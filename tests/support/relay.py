"""Run inside a namespace: passes connections on a socket from outside to a port within.

python relay.py DESCRIPTOR PORT [CA]. With a CA, it speaks TLS to that port on the client's behalf.
"""

import asyncio
import contextlib
import socket
import ssl
import sys


async def pump(reader, writer):
    with contextlib.suppress(OSError), contextlib.closing(writer):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()


async def main(descriptor, port, ca=None):
    context = ssl.create_default_context(cafile=ca) if ca else None

    async def serve(reader, writer):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            inner_reader, inner_writer = await asyncio.open_connection("127.0.0.1", int(port), ssl=context)
            await asyncio.gather(pump(reader, inner_writer), pump(inner_reader, writer))

    server = await asyncio.start_server(serve, sock=socket.socket(fileno=int(descriptor)))
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
