//! It needs more than cargo, so `cargo test` leaves it out and `.ci/run` asks for it.

use super::*;
use embassy_futures::join::join;
use minimq::TopicFilter;
use serde_json::Value;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

struct Mosquitto(Child, SocketAddr);

impl Mosquitto {
    /// `None` if another test took the port first.
    fn try_start() -> Option<Self> {
        let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let file = tempfile::NamedTempFile::new().unwrap();
        let settings = format!("listener {} 127.0.0.1\nallow_anonymous true\n", address.port());
        std::fs::write(&file, settings).unwrap();
        let mut command = Command::new("mosquitto");
        command.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default()));
        let child = command.arg("-c").arg(file.path()).stderr(Stdio::piped()).spawn();
        let mut broker = Self(child.expect("install mosquitto for this"), address);
        let mut said = BufReader::new(broker.0.stderr.as_mut()?).lines().map_while(Result::ok);
        said.any(|line| line.ends_with(" running")).then_some(broker)
    }
}

impl Drop for Mosquitto {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn a_subscriber_gets_every_event_in_order_in_payloads_within_the_limit() {
    let broker = (0..5).find_map(|_| Mosquitto::try_start()).expect("mosquitto did not start");
    let (mut rx, mut tx) = ([0; 4 * MAX_PAYLOAD], [0; 256]);
    let mut session = Session::new(ConfigBuilder::new(Buffers::new(&mut rx, &mut tx)));
    let socket = FromTokio::new(TcpStream::connect(broker.1).await.unwrap());
    let mut subscriber = session.connect(socket).await.unwrap();
    let subscribed = subscriber.subscribe(&[TopicFilter::new(TOPIC)], &[]).await.unwrap();
    while !subscriber.is_complete(&subscribed) {
        subscriber.poll().await.unwrap();
    }

    let mut strokes = Vec::new();
    let receive = async {
        while strokes.len() < 40 {
            let message = subscriber.recv().await.unwrap();
            assert!(message.payload().len() <= MAX_PAYLOAD);
            let batch: Value = serde_json::from_slice(message.payload()).unwrap();
            let events = batch["logs"].as_array().unwrap().iter();
            strokes.extend(events.map(|event| event["metadata"]["stroke"].as_u64().unwrap()));
        }
    };
    // The first connection is closed unanswered, so its batch has to stay queued.
    let device = async {
        let broken = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let first = connect_and_send(broken.local_addr().unwrap(), next_batch().await);
        join(first, async { drop(broken.accept().await) }).await;
        ship(broker.1).await
    };
    let all = select(join(measure(), receive), device);
    with_timeout(Duration::from_secs(60), all).await.unwrap();
    assert_eq!(strokes, Vec::from_iter(0..40));
    assert!(LOG.stats().delivered == 40 && LOG.stats().retries > 0);
}
