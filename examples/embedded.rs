//! A hub inside an application: its routes are mounted under `/fleet`, and the application reads
//! events and sends commands without HTTP. `cargo run --example embedded -- DATA_DIR [ADDRESS]`

use std::{error::Error, net::SocketAddr, time::Duration};

use axum::{Router, routing::get};
use lanyard_hub::{Config, Cursor, Fleet, Hub, NewCommand};
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut args = std::env::args().skip(1);
    let data_dir = args.next().ok_or("usage: embedded DATA_DIR [ADDRESS]")?;
    let listener = TcpListener::bind(args.next().as_deref().unwrap_or("127.0.0.1:8080")).await?;

    let mut config = Config::new(data_dir);
    config.public_url = Some(format!("http://{}/fleet", listener.local_addr()?));
    let hub = Hub::open(config).await?;
    let app = Router::new().route("/", get("My application")).nest("/fleet", hub.router());
    println!("The hub is at {}", hub.base_url());

    let app = app.into_make_service_with_connect_info::<SocketAddr>();
    let fleet = hub.fleet("default").await?;
    tokio::select! {
        outcome = axum::serve(listener, app) => outcome?,
        outcome = ping_whoever_reports(&fleet) => outcome?,
        outcome = tokio::signal::ctrl_c() => outcome?,
    }
    hub.shutdown().await;
    Ok(())
}

async fn ping_whoever_reports(fleet: &Fleet) -> Result<(), lanyard_hub::Error> {
    // An application that must see each event once saves this cursor with its own work.
    let mut cursor = Cursor::default();
    loop {
        for event in fleet.events(cursor, Duration::from_secs(60)).await? {
            cursor = event.cursor;
            println!("{} reported {}: {:?}", event.agent_name, event.name, event.data);
            let ping = NewCommand::new("ping", &())?;
            match fleet.send(&event.agent_id, ping, Duration::from_secs(5)).await {
                Ok(command) => println!("ping {:?}: {:?}", command.state, command.result),
                Err(error) => println!("ping refused: {error}"),
            }
        }
    }
}
