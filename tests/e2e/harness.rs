//! The faults that other tests inject have to be real, or those tests would pass for nothing.

use lanyard_tests::{Port, Postgres, Proxy, Way, within};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

#[tokio::test]
async fn proxy_holds_back_resumes_and_cuts() {
    let port = Port::reserve();
    let listener = TcpListener::bind(port.address()).await.unwrap();
    let proxy = Proxy::to(port.address()).await;
    let mut client = TcpStream::connect(proxy.address()).await.unwrap();
    let (mut server, _) = listener.accept().await.unwrap();

    proxy.stall_replies();
    server.write_u8(1).await.unwrap();
    client.write_u8(2).await.unwrap();
    assert_eq!(within("the request", server.read_u8()).await.unwrap(), 2);
    assert!(client.try_read(&mut [0]).is_err(), "the reply is held back");
    proxy.resume();
    assert_eq!(within("the reply", client.read_u8()).await.unwrap(), 1);

    proxy.cut();
    assert!(within("the client's end", client.read_u8()).await.is_err());
    assert!(within("the server's end", server.read_u8()).await.is_err());
}

#[tokio::test]
async fn proxy_tampers_with_the_chosen_chunk_alone() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let proxy = Proxy::to(listener.local_addr().unwrap()).await;
    let mut client = TcpStream::connect(proxy.address()).await.unwrap();
    let (mut server, _) = listener.accept().await.unwrap();

    drop(proxy.tamper(Way::Requests, |_| unreachable!("it was called off")));
    let sprung = proxy.tamper(Way::Requests, |chunk| {
        let chosen = chunk == &[2];
        chunk[0] += u8::from(chosen);
        chosen
    });
    for (sent, received) in [(1, 1), (2, 3), (2, 2)] {
        client.write_u8(sent).await.unwrap();
        assert_eq!(within("the request", server.read_u8()).await.unwrap(), received);
    }
    sprung.await.unwrap();
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn postgres_keeps_its_data_through_a_crash() {
    let mut server = Postgres::start().await;
    let database = server.database().await;
    database.execute("CREATE TABLE kept AS SELECT 7::BIGINT AS n").await;
    server.crash().await;
    assert!(TcpStream::connect(server.address()).await.is_err());
    server.restart().await;
    assert_eq!(database.number("SELECT n FROM kept").await, 7);
}
