"""An SMTP server on loopback that wants a login, and prints each mail as a line of JSON.

Usage: smtp_server.py PORT [starttls|smtps CERTIFICATE KEY]
"""

import email
import email.policy
import json
import ssl
import sys
import threading

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult


class Printer:
    async def handle_DATA(self, server, session, envelope):
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        mail = {"from": envelope.mail_from, "to": envelope.rcpt_tos, "text": message.get_content()}
        mail |= {"greeting": session.host_name, "tls": session.ssl is not None}
        print(json.dumps(mail), flush=True)
        return "250 OK"


def authenticate(server, session, envelope, mechanism, login):
    right = (login.login, login.password) == (b"hub", b"smtp@secret")
    return AuthResult(success=right, handled=False)


def tls_options(mode=None, certificate=None, key=None):
    if mode is None:
        return {}
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    if mode == "smtps":
        return {"ssl_context": context}
    return {"tls_context": context}


Controller(
    Printer(),
    hostname="127.0.0.1",
    port=int(sys.argv[1]),
    server_hostname="localhost",
    ready_timeout=60,
    authenticator=authenticate,
    auth_required=True,
    auth_require_tls=False,
    **tls_options(*sys.argv[2:]),
).start()
threading.Event().wait()
