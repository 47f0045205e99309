"""Dropping files on the collection "c" with no browser."""

import json

FILES = {"content-type": "application/octet-stream"}


def body_of(files, is_part=False, **options):
    """`files` has contents by path, or is the text of one table."""
    files = {"t.csv": files.encode()} if isinstance(files, str) else files
    listed = [{"path": path, "size": len(content)} for path, content in files.items()]
    header = json.dumps({"files": listed, "options": options, "settings": {}, "is_part": is_part})
    return b"".join([header.encode(), b"\n", *files.values()])


def send(http, action, files, **options):
    return http.post(f"/console/c/{action}", content=body_of(files, **options), headers=FILES)


def drop(http, action, files, **options):
    reply = send(http, action, files, **options)
    assert reply.status_code == 200, reply.text
    return reply.json()
