"""Logs that a real nginx and a real Apache write, each in formats of its own."""

import http.client
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from tests.launch.workloads.views import rows

FILES = {"/a.mp4": 40_000, "/b.jpg": 700}
ASKED = [  # client, method, site, path
    ("127.0.0.2", "GET", "a.example.org", "/a.mp4"),
    ("127.0.0.3", "GET", "b.example.org", "/a.mp4"),
    ("127.0.0.3", "POST", "a.example.org", "/b.jpg"),
    ("127.0.0.4", "GET", "a.example.org", "/gone"),
    ("127.0.0.4", "GET", "a.example.org", "/b.jpg?v=2"),
]
NGINX = """daemon off; master_process off; pid {folder}/pid; error_log stderr; events {{}}
http {{
    client_body_temp_path {folder}/tmp; proxy_temp_path {folder}/tmp; fastcgi_temp_path {folder}/tmp;
    uwsgi_temp_path {folder}/tmp; scgi_temp_path {folder}/tmp;
    {logs}
    server {{ listen 127.0.0.1:{port}; root {folder}; }}
}}"""
APACHE = """LoadModule mpm_event_module /usr/lib/apache2/modules/mod_mpm_event.so
LoadModule authz_core_module /usr/lib/apache2/modules/mod_authz_core.so
ServerName localhost
Listen 127.0.0.1:{port}
PidFile {folder}/pid
ErrorLog {folder}/errors
DocumentRoot {folder}
{logs}
"""
SERVERS = {
    "nginx": (
        NGINX,
        ["-c"],
        "access_log {folder}/{name} {name};",
        {
            "own": """log_format own '$host $request_length $remote_addr:$remote_port [$time_iso8601] '
                '$request_time "$http_user_agent" $bytes_sent "$request" $body_bytes_sent $status';""",
            "parts": r"""log_format parts '$msec\t$status|$request_method|$scheme://$http_host$uri$is_args$args'
                '|$http_user_agent|$body_bytes_sent|$remote_addr';""",
            "bare": """log_format bare $host|$remote_addr|$request| # no quotes
                $status|$body_bytes_sent|$msec;""",
            "object": """log_format object escape=json '{"a":"$http_user_agent","n":$body_bytes_sent,'
                '"r":"$request","s":$status,"t":"$time_local","v":"$host","w":"$remote_addr"}';""",
        },
    ),
    "apache2": (
        APACHE,
        ["-X", "-f"],
        "CustomLog {folder}/{name} {name}",
        {
            "own": r"""LogFormat "%h %V %u %t %D \"%{User-Agent}i\" \"%r\" %I %>s %O %b" own""",
            "parts": r"""LogFormat "%{%d.%m.%Y %T}t.%{msec_frac}t\t%a\t%m %{Host}i%U%q 100%% %s %B" parts""",
            "continued": 'LogFormat "%{%c}t %^FB %a %V \\\n%r %s %B" \\\n continued',
        },
    ),
}


def ask(port, client, method, site, path):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30, source_address=(client, 0))
    connection.request(method, path, headers={"Host": site, "User-Agent": 'Odd "agent" 200 5 \\'})
    connection.getresponse().read()
    connection.close()


def wait_until(condition, server):
    deadline = time.monotonic() + 60
    while not condition():
        assert server.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.parametrize("program", SERVERS)
def test_a_real_servers_log_is_read_with_the_line_of_its_configuration(trace, program):
    template, options, use, formats = SERVERS[program]
    executable = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
    if not executable:
        pytest.skip(f"{program} is not installed")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)  # Apache gives up root's rights
        for path, size in FILES.items():
            (folder / path[1:]).write_bytes(bytes(size))
        logs = "\n".join(f"{line}\n{use.format(folder=folder, name=log)}" for log, line in formats.items())
        (folder / "conf").write_text(template.format(folder=folder, port=port, logs=logs))
        with subprocess.Popen([executable, *options, folder / "conf"]) as server:
            try:
                wait_until(lambda: listens(port), server)
                for count, request in enumerate(ASKED, 1):
                    ask(port, *request)
                    wait_until(
                        lambda n=count: all(
                            (folder / log).read_text().count("example") >= n for log in formats
                        ),
                        server,
                    )
            finally:
                server.kill()
        for log, line in formats.items():
            workload = trace((folder / log).read_bytes(), log_format=line)
            assert [row[1:] for row in rows(workload)] == [
                ("127.0.0.2", "a.example.org/a.mp4", 40_000),
                ("127.0.0.3", "b.example.org/a.mp4", 40_000),
                ("127.0.0.4", "a.example.org/b.jpg?v=2", 700),
            ], log
            assert (workload.input["rows"], workload.input["seconds"] < 60) == (5, True)
