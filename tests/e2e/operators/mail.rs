use lanyard_tests::{
    Certificates, Hub, HubBuilder, Port, Process, Program, Value, eventually_some, json,
    repository, text,
};

use super::{cast::*, resets::complete};

const BASE: &str = "https://hub.example.com";

/// `tls` is `starttls` or `smtps`, with the certificates for it.
async fn smtp_server(port: &Port, tls: Option<(&str, &Certificates)>) -> Process {
    let script = repository().join("tests/e2e/operators/smtp_server.py");
    let mut server = Program::tool("python3").arg(script).arg(port.to_string());
    if let Some((mode, files)) = tls {
        server = server.arg(mode).args([&files.certificate, &files.key]);
    }
    let server = server.spawn();
    server.listening_on(port.address()).await;
    server
}

fn mailing(scheme: &str, port: &Port, query: &str) -> HubBuilder {
    let url = format!("{scheme}://hub:smtp%40secret@127.0.0.1:{port}{query}");
    let args = ["--public-url", BASE, "--mail-from", "Lanyard <hub@example.com>"];
    Hub::builder().args(args).env("LANYARD_SMTP_URL", url)
}

/// The token in the link of the mail with this number.
async fn token(server: &Process, number: usize, page: &str) -> String {
    let mail: Value = eventually_some("a mail", async || {
        serde_json::from_str(server.stdout().lines().nth(number)?).ok()
    })
    .await;
    assert_eq!(
        (&mail["from"], &mail["to"]),
        (&json!("hub@example.com"), &json!(["dev@example.com"]))
    );
    let start = format!("{BASE}/console/#/{page}?token=");
    text(&mail["text"]).lines().find_map(|line| line.strip_prefix(&start)).expect("a link").into()
}

#[tokio::test]
#[ignore = "needs Python with aiosmtpd"]
async fn invitations_and_resets_arrive_by_mail_and_only_by_mail() {
    let port = Port::reserve();
    let server = smtp_server(&port, None).await;
    let hub = mailing("smtp", &port, "").start().await;
    let sent = hub.post("P/invitations", json!({"email": "dev@example.com"})).await.expect(201);
    assert_eq!(
        [&sent["mailed"], &sent["link"], &sent["token"]],
        [&json!(true), &Value::Null, &Value::Null]
    );
    let invitation = token(&server, 0, "invite").await;
    accept(&hub, &invitation, PASSWORD).await.ok();

    for email in ["nobody@example.com", "dev@example.com"] {
        let reply = hub.anonymous().post("/v1/password-resets", json!({"email": email})).await;
        assert_eq!((reply.status, reply.text.as_str()), (202, ""));
    }
    let reset = token(&server, 1, "reset").await;
    complete(&hub, &reset).await.expect(204);
    try_login(&hub, "dev@example.com", NEW_PASSWORD).await.ok();
    assert!([&invitation, &reset, "smtp@secret"].iter().all(|secret| !hub.logs().contains(secret)));
    hub.process().line_with("sending the SMTP password and a mail in clear").await;
}

#[tokio::test]
#[ignore = "needs Python with aiosmtpd"]
async fn required_tls_is_not_given_up_for_a_server_without_it() {
    let port = Port::reserve();
    let server = smtp_server(&port, None).await;
    let hub = mailing("smtp", &port, "?tls=required").start().await;
    let sent = hub.post("P/invitations", json!({"email": "dev@example.com"})).await.expect(201);
    assert_eq!((&sent["mailed"], server.stdout().as_str()), (&json!(false), ""));
}

#[tokio::test]
async fn when_the_mail_server_is_down_the_inviter_gets_the_link() {
    let port = Port::reserve();
    let hub = mailing("smtp", &port, "").start().await;
    person(&hub, "dev@example.com", "member").await;
    hub.anonymous()
        .post("/v1/password-resets", json!({"email": "dev@example.com"}))
        .await
        .expect(202);
    hub.process().line_with("cannot send a mail").await;
}

#[tokio::test]
async fn incomplete_mail_settings_are_named_without_the_password() {
    let from = ["--mail-from", "hub@example.com"];
    let public = ["--public-url", BASE];
    for (url, args, named) in [
        ("smtp://hub:sesame@127.0.0.1", from.to_vec(), "--public-url"),
        ("smtp://hub:sesame@127.0.0.1", public.to_vec(), "--mail-from"),
        ("imap://hub:sesame@127.0.0.1", [from, public].concat(), "SMTP URL"),
    ] {
        let output = Hub::builder().args(args).env("LANYARD_SMTP_URL", url).run().await;
        assert!(!output.fails_with(named).stderr.contains("sesame"));
    }
}

#[tokio::test]
#[ignore = "needs Python with aiosmtpd"]
async fn mail_goes_over_tls_only_to_a_server_whose_certificate_is_trusted() {
    let (files, unrelated) = (Certificates::for_loopback(), Certificates::for_loopback());
    for (mode, scheme, query) in [("starttls", "smtp", "?tls=required"), ("smtps", "smtps", "")] {
        let port = Port::reserve();
        let server = smtp_server(&port, Some((mode, &files))).await;
        for (trusted, mailed) in [(&unrelated, false), (&files, true)] {
            let hub = mailing(scheme, &port, query).env("SSL_CERT_FILE", &trusted.authority);
            let hub = hub.start().await;
            let sent = hub.post("P/invitations", json!({"email": "dev@example.com"})).await;
            assert_eq!(sent.expect(201)["mailed"], mailed, "{mode}");
        }
        token(&server, 0, "invite").await;
        assert_eq!(server.stdout().lines().count(), 1);
    }
}

#[tokio::test]
#[ignore = "needs Python with aiosmtpd"]
async fn a_password_waits_for_starttls_unless_the_url_forbids_it() {
    let (files, unrelated) = (Certificates::for_loopback(), Certificates::for_loopback());
    let port = Port::reserve();
    let server = smtp_server(&port, Some(("starttls", &files))).await;
    for (query, trusted, mailed) in
        [("", &unrelated, false), ("", &files, true), ("/out.example.com?tls=none", &files, true)]
    {
        let hub = mailing("smtp", &port, query).env("SSL_CERT_FILE", &trusted.authority);
        let hub = hub.start().await;
        let sent = hub.post("P/invitations", json!({"email": "dev@example.com"})).await;
        assert_eq!(sent.expect(201)["mailed"], mailed);
        assert_eq!(hub.logs().contains("in clear"), !query.is_empty());
    }
    token(&server, 1, "invite").await;
    let how = |line| {
        let mail: Value = serde_json::from_str(line).unwrap();
        json!([mail["greeting"], mail["tls"]])
    };
    assert_eq!(
        server.stdout().lines().map(how).collect::<Vec<_>>(),
        [json!(["hub.example.com", true]), json!(["out.example.com", false])]
    );
}
