//! The faults that other tests inject have to be real, or those tests would pass for nothing.

use lanyard_tests::{Port, Postgres, Proxy, within};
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
